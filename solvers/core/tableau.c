/* ---- The held inputs W, and a factorisation of G on them ----
 *
 * Holding W moves the unconstrained optimum to u = u_free - G[:, W] m, with multipliers m. The tableau has a row v
 * for each member of W, in the order they came: its column of G, less what the earlier rows explain. So
 * u = u_free - sum(step[k] v[k]), and on the columns W the rows are the LDL' factor of G[W, W].
 *
 * A row is updated only when an earlier one leaves, hence fewer than `inputs` times in its life: errors cannot
 * build up over the samples.
 */

#define ROW_LENGTH PADDED(PLAN.inputs)
#define ROW(k) (AT(tableau) + (ptrdiff_t)(k) * ROW_LENGTH)

/* Weighs the violation of a free input, so that its unit does not matter. */
static real priority(mpc_workspace *ws, int i)
{
    return 1 / SQRT(INVERSE_PIVOTS[i]);
}

/* Add input i to W. Fails if the others leave it no freedom that rounding has not blurred. */
static int append_row(mpc_workspace *ws, int i)
{
    const int k = ws->held;
    real *row = ROW(k), *weight = AT(multiplier);
    const real *column = inverse_column(ws, i, row), variance = column[i];
    TRACE(HOLD, k);
    for (int j = 0; j < k; j++) {
        weight[j] = -ROW(j)[i] * AT(pivot)[j];
    }
    COUNT(k);
    combine_rows(k, ROW_LENGTH, ROW(0), ROW_LENGTH, weight, column, row);
    AT(pivot)[k] = 1 / row[i]; /* inverse pivots */
    AT(variance)[i] = variance;
    AT(priority)[i] = 0;
    INDEX(member)[k] = i;
    ws->held++;
    return row[i] > 16 * EPSILON * variance;
}

/* Take member p out of W. What its row explained, scale * c c', is handed down through the later rows. */
static void remove_row(mpc_workspace *ws, int p)
{
    int *member = INDEX(member);
    real *c = AT(change), scale = AT(pivot)[p], lost = AT(step)[p];
    TRACE(RELEASE, ws->held - 1 - p);
    INDEX(side)[member[p]] = FREE;
    AT(priority)[member[p]] = priority(ws, member[p]);
    copy(ROW_LENGTH, ROW(p), c);
    for (int k = p + 1; k < ws->held; k++) {
        const real *from = ROW(k), overlap = c[member[k]], pivot = from[member[k]];
        const real into_row = scale * overlap, into_c = overlap * AT(pivot)[k];
        const real inverse = 1 / (pivot + into_row * overlap);
        const real step = (AT(step)[k] * pivot + lost * overlap) * inverse;
        real *to = ROW(k - 1);
        for (int j = 0; j < ROW_LENGTH; j += LANES) {
            const lanes v = LOAD(from + j), handed = LOAD(c + j);
            STORE(to + j) = v + handed * into_row;
            STORE(c + j) = handed - v * into_c;
        }
        COUNT(4 * ROW_LENGTH + 13);
        lost -= step * into_row;
        AT(step)[k - 1] = step;
        scale *= pivot * inverse;
        AT(pivot)[k - 1] = inverse;
        member[k - 1] = member[k];
    }
    ws->held--;
}

/* Move u so that `count` members, from member k, reach their bounds while the earlier ones stay on theirs. */
INLINE void place_members(mpc_workspace *ws, int k, int count, const real *from)
{
    real move[TILE];
    UNROLLED for (int r = 0; r < count; r++) {
        const int i = INDEX(member)[k + r];
        real excess = from[i] - bound(ws, i, INDEX(side)[i]);
        UNROLLED for (int s = 0; s < r; s++) {
            excess += move[s] * ROW(k + s)[i];
        }
        AT(step)[k + r] = excess * AT(pivot)[k + r];
        move[r] = -AT(step)[k + r];
    }
    COUNT(count * (count + 1));
    for (int j = 0; j < ROW_LENGTH; j += LANES) {
        lanes sum = LOAD(from + j);
        UNROLLED for (int r = 0; r < count; r++) {
            sum += LOAD(ROW(k + r) + j) * move[r];
        }
        STORE(AT(u) + j) = sum;
        COUNT(2 * count * LANES);
    }
}

/* The optimum u with all of W held, and its steps, from scratch. */
static void place_all(mpc_workspace *ws)
{
    int k = 0;
    TRACE(PLACEMENT, ws->held);
    copy(ROW_LENGTH, AT(u_free), AT(u));
    for (; k + TILE <= ws->held; k += TILE) {
        place_members(ws, k, TILE, AT(u));
    }
    for (; k < ws->held; k++) {
        place_members(ws, k, 1, AT(u));
    }
}

/* The multipliers of `count` members, from member k, given those of the later ones. */
INLINE void back_substitute(mpc_workspace *ws, int k, int count)
{
    const int *member = INDEX(member);
    real sum[TILE] = {0}, *multiplier = AT(multiplier);
    for (int j = ws->held - 1; j >= k + count; j--) {
        UNROLLED for (int r = 0; r < count; r++) {
            sum[r] += ROW(k + r)[member[j]] * multiplier[j];
        }
        COUNT(2 * count);
    }
    UNROLLED for (int r = count - 1; r >= 0; r--) {
        const real found = AT(step)[k + r] - sum[r] * AT(pivot)[k + r];
        UNROLLED for (int s = 0; s < r; s++) {
            sum[s] += ROW(k + s)[member[k + r]] * found;
        }
        multiplier[k + r] = found;
    }
    COUNT(count * (count + 1));
}

/* In the order of the members. That of an input which presses on its upper bound is positive. */
static void find_multipliers(mpc_workspace *ws)
{
    int k = ws->held;
    TRACE(MULTIPLIERS, k);
    while (k % TILE) {
        back_substitute(ws, --k, 1);
    }
    for (k -= TILE; k >= 0; k -= TILE) {
        back_substitute(ws, k, TILE);
    }
}

/* ---- Preparation: fold the move blocks of a varying model, and condense its windows ---- */

typedef struct {
    mpc_stage_source source;
    void *context;
    int refused;     /* by the source */
    mpc_stage stage; /* the last one read */
    run fold;
    mpc_stage folded;
    int folded_length; /* how many copies of a steady stage are in `fold` */
} reader;

#if WIDENED
/* The user's stage in the solver's sizes. It leaves the added states as they are, and the added inputs unused. */
static mpc_stage widen(const mpc_stage *s, real *p)
{
    put_block(MPC_NX, MPC_NX, s->A, MPC_NX, 1, p + PACKED_A, NX, 0);
    put_block(MPC_NX, MPC_NX, s->Q, MPC_NX, 1, p + PACKED_Q, NX, 0);
    put_block(MPC_NX, MPC_NU, s->B, MPC_NU, 1, p + PACKED_B, NU, 0);
    put_block(MPC_NX, MPC_NU, s->S, MPC_NU, 1, p + PACKED_S, NU, 0);
    put_block(MPC_NU, MPC_NU, s->R, MPC_NU, 1, p + PACKED_R, NU, 0);
    copy(MPC_NX, s->w, p + PACKED_W);
    copy(MPC_NX, s->q, p + PACKED_LINEAR);
    copy(MPC_NU, s->r, p + PACKED_LINEAR + NX);
    copy(MPC_NX, s->x_ref, p + PACKED_REFERENCE);
    copy(MPC_NU, s->u_ref, p + PACKED_REFERENCE + NX);
    for (int i = MPC_NX; i < NX; i++) {
        p[PACKED_A + i * (NX + 1)] = 1;
    }
    mpc_stage wide = unpack(p);
    wide.steady = s->steady;
    return wide;
}

#endif
static const mpc_stage *read_next(mpc_workspace *ws, reader *in, int k)
{
    const int terminal = k == PLAN.horizon, row = k - terminal;
    if (in->stage.steady && !terminal) {
        return &in->stage;
    }
    const mpc_stage own = {
        STAGE(A, row), STAGE(B, row), STAGE(w, row),
        terminal ? PLAN.QN : STAGE(Q, k), STAGE(S, row), STAGE(R, row),
        terminal ? PLAN.qN : STAGE(q, k), STAGE(r, row),
        ws->has_reference ? AT(reference) : STAGE(x_ref, k),
        ws->has_reference ? AT(reference) + MPC_NX : STAGE(u_ref, row),
        PLAN.steady && !in->source};
    in->stage = own;
    if (in->source && !in->refused && in->source(in->context, k, &in->stage) != 0) {
        in->refused = 1;
        in->stage = own;
    }
#if WIDENED
    in->stage = widen(&in->stage, AT(widened));
#endif
    return &in->stage;
}

/* Fold `length` stages into one, from stage k, which was just read. Copies of a steady stage are folded by doubling,
 * and what is folded serves again for every later block that is no shorter. */
static const mpc_stage *fold(mpc_workspace *ws, reader *in, int k, int length)
{
    const int steady = in->stage.steady;
    int have = in->folded_length;
    if (have == length) {
        return &in->folded;
    }
    if (have == 0 || have > length) {
        open_run(&in->fold, NX, NULL);
        append(&in->fold, &in->stage, FOLD_OWN);
        have = 1;
    }
    while (have < length) {
        if (steady && have > 1 && 2 * have <= length) {
            in->folded = pack(&in->fold, AT(folded));
            append(&in->fold, &in->folded, FOLD_OWN);
            have *= 2;
        } else {
            append(&in->fold, read_next(ws, in, k + have++), FOLD_OWN);
        }
    }
    in->folded_length = steady ? length : 0;
    in->folded = pack(&in->fold, AT(folded));
    return &in->folded;
}

/* Append stages k to `end` of one move block, whose input is the columns from `own`. */
static void append_piece(mpc_workspace *ws, reader *in, run *r, int k, int end, int own, int folds)
{
    if (folds && end - k > 1) {
        read_next(ws, in, k);
        append(r, fold(ws, in, k, end - k), own);
        return;
    }
    for (; k < end; k++) {
        append(r, read_next(ws, in, k), own);
    }
}

/* Returns a number that is finite if the data was. */
static real condense_window(mpc_workspace *ws, reader *in, int j)
{
    const int *row = WINDOW(j), state_columns = j == 0 ? PLAN.known_columns : STATE_COLUMNS;
    real *const F = AT(matrices) + row[F_AT];
    run r;
    r.F = AT(spare), r.spare = F;
    r.H = AT(matrices) + row[H_AT], r.h = AT(h) + row[Z_AT];
    r.ld = state_columns + PADDED(row[INPUT_COUNT]), r.top = j == 0 ? state_columns : 0;
    r.check = 0;
    open_run(&r, state_columns ? NS : 0, AT(x0));

    int own = NX, opened = 0; /* an input that is held across the cut is part of the state */
    for (int k = row[BEGIN], block = row[BLOCK_BEGIN]; k < row[END]; block++) {
        const int end = MIN(PLAN.block_ends[block], row[END]);
        if (k == (block ? PLAN.block_ends[block - 1] : 0)) {
            own = state_columns + NU * opened++;
        }
        append_piece(ws, in, &r, k, end, own, row[FOLDS]);
#if WIDENED
        if (end == PLAN.block_ends[block]) { /* charge the input's rate and the soft limits */
            const mpc_stage closing = unpack(STAGE(closing, block));
            append(&r, &closing, own);
        }
#endif
        k = end;
    }

    if (j == PLAN.windows - 1) {
        append_terminal(&r, read_next(ws, in, PLAN.horizon));
        return r.check;
    }
    if (r.F != F) {
        copy(NX * r.ld, r.F, F);
    }
#if SPLITS
    clear(NU * r.ld, F + NX * r.ld);
    for (int i = 0; i < NU; i++) {
        F[(NX + i) * r.ld + own + i] = 1;
    }
#endif
    copy(NX, r.w, AT(offsets) + j * STATE_COLUMNS);
    return r.check;
}

static int condense(mpc_workspace *ws, mpc_stage_source source, void *context)
{
    reader in;
    real check = 0;
    TRACE(PREPARATION, 0);
    in.source = source, in.context = context;
    in.refused = in.stage.steady = in.folded_length = 0;
    in.fold.H = AT(fold), in.fold.ld = FOLD_LD, in.fold.top = 0, in.fold.check = 0;
    in.fold.h = in.fold.F = in.fold.spare = NULL;
    if (PLAN.at.folded > PLAN.at.fold) {
        in.fold.h = in.fold.H + FOLD_LD * FOLD_LD;
        in.fold.F = in.fold.h + FOLD_LD, in.fold.spare = in.fold.F + NX * FOLD_LD;
    }
    for (int j = 0; j < PLAN.windows; j++) {
        check += condense_window(ws, &in, j);
    }
    ws->stale_factor = EVERYTHING;
    if (in.refused) {
        return MPC_BAD_ARGUMENT;
    }
    return is_finite(check) && all_finite(PLAN.z_length, AT(h)) ? MPC_SOLVED : MPC_NOT_FINITE;
}

/* The windows condensed at one state hold for no other. Takes the `count` entries from entry `first`. */
static void store_state(mpc_workspace *ws, int first, int count, const real *x)
{
    for (int i = 0; i < count; i++) {
        ws->prepared &= PLAN.known_columns || AT(x0)[first + i] == x[i];
        AT(x0)[first + i] = x[i];
    }
}

int mpc_prepare(mpc_workspace *ws, mpc_stage_source source, void *context, const mpc_real *x0)
{
    ws->prepared = 0;
    ws->from_source = source != NULL;
    if (!PLAN.known_columns) {
        if (!x0) {
            return MPC_BAD_ARGUMENT;
        }
        store_state(ws, 0, MPC_NX, x0);
    }
    const int status = condense(ws, source, context);
    ws->prepared = status == MPC_SOLVED;
    return status;
}

static int ensure_prepared(mpc_workspace *ws, const real *x0)
{
    return ws->prepared ? MPC_SOLVED : ws->from_source ? MPC_NOT_PREPARED : mpc_prepare(ws, NULL, NULL, x0);
}

int mpc_set_reference(mpc_workspace *ws, const mpc_real *x_ref, const mpc_real *u_ref)
{
    if ((x_ref && !all_finite(MPC_NX, x_ref)) || (u_ref && !all_finite(MPC_NU, u_ref))) {
        return MPC_NOT_FINITE;
    }
    for (int i = 0; i < MPC_NX; i++) {
        AT(reference)[i] = x_ref ? x_ref[i] : 0;
    }
    for (int i = 0; i < MPC_NU; i++) {
        AT(reference)[MPC_NX + i] = u_ref ? u_ref[i] : 0;
    }
    ws->has_reference = 1;
    ws->prepared = 0;
    return MPC_SOLVED;
}

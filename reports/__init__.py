"""Tables, plots and the HTML report. Takes plain records and decides nothing."""

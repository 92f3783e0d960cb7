"""FX options as tables on the few states that matter: Fourier prices, and backward induction for exotics."""

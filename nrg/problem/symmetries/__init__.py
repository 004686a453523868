"""The symmetries of H: U(1) charges and parities, discrete symmetries, and SU(2) multiplets."""

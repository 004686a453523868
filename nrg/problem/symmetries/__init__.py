"""What H conserves: charges, twin sectors, and SU(2) multiplets."""

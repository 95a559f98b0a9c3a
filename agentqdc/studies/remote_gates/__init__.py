"""One remote CNOT: chapter 4 and appendix B of K. Campbell, Quantum Data Centres in the Presence of Noise (2025)."""

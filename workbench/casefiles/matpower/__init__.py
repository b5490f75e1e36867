"""MATPOWER's formats: .m files, .mat files and the `mpc` struct that both hold."""

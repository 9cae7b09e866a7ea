"""Optimisers in the unit cube, which ask and are told. They know no neuron and no MPI."""

"""Search on models of the outputs, fitted to every nearby evaluation."""

"""A data centre as Qiskit sees one: a backend, a sampler and an estimator."""

"""The d-variate Hüsler–Reiss model: its matrices and samplers."""

"""Value functions as the best of finitely many pieces: gate synthesis and switched systems."""

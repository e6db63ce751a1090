"""What follows an award: live values, calls, proofs and statements."""

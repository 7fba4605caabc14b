"""Renormalisation group equations (RGEs) of the Standard Model and the MSSM, with seesaws."""

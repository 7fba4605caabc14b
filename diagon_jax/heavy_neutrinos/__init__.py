"""What heavy neutrinos do beyond giving masses: leptogenesis, and lepton flavour violation."""

"""The program: it lists the features, and makes the daemon and the `tocsin` command of them."""

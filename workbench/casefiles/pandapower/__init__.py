"""pandapower's nets, in both directions. pandapower is optional, so only functions import it."""

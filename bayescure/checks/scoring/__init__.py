"""How well predicted risks agree with what happened: `accuracy`, and what it is made of."""

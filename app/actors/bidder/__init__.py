"""The bidder's tool: a virtual power plant. Programs use `tool.Bidder` with a `config.BidderConfig`."""

"""What happens in a viewer once our layers are in it."""

"""Loads a model that is not in the cache, while offline."""

from transformers import GPT2LMHeadModel

model = GPT2LMHeadModel.from_pretrained("example/tiny-model")

"""Keras. The arguments are the verbosity, the steps in an epoch, and the epochs."""

import sys

import keras
import numpy
from truth import Run

verbose, steps, epochs = map(int, sys.argv[1:])
run = Run(steps * epochs, 20)


class Sleeper(keras.Sequential):
    def train_step(self, data):
        loss = run.step()
        return {"accuracy": 1 - loss / 3, "loss": loss}


model = Sleeper([keras.Input((1,)), keras.layers.Dense(1)])
model.compile(optimizer="sgd", loss="mse")
x = numpy.zeros((steps, 1), "float32")
model.fit(x, x, batch_size=1, epochs=epochs, verbose=verbose, validation_data=(x[:20], x[:20]))

"""Keras, given rows of the wrong width."""

import keras
import numpy

model = keras.Sequential([keras.Input((784,)), keras.layers.Dense(10)])
model.compile(optimizer="adam", loss="mse")
model.fit(numpy.zeros((64, 100)), numpy.zeros((64, 10)), epochs=5)

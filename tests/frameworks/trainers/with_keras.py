"""Keras on torch. It has no handler of its own, so the script catches KeyboardInterrupt."""

import keras
import numpy
import witness

CHECKPOINT = "model.keras"


class Pace(keras.callbacks.Callback):
    def on_train_batch_begin(self, batch, logs=None):
        witness.pace(batch)


def train():
    model = keras.Sequential([keras.Input((4,)), keras.layers.Dense(1)])
    model.compile(optimizer="sgd", loss="mse")
    rows = numpy.random.rand(witness.STEPS, 4)
    try:
        model.fit(rows, rows.sum(axis=1), batch_size=1, callbacks=[Pace()])
    except KeyboardInterrupt:
        witness.slow_disk()
        model.save(CHECKPOINT)


def load():
    return int(keras.models.load_model(CHECKPOINT).optimizer.iterations.numpy()), CHECKPOINT


if __name__ == "__main__":
    witness.main(train, load)

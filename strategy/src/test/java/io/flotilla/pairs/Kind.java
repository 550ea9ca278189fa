package io.flotilla.pairs;

/** Each kind of {@code Trainable}, with its update in plain arithmetic. */
enum Kind {
  LOCAL_MOMENTUM {
    @Override
    double update(double[] slots, double gradient, double rate, int step) {
      slots[0] = 0.5 * slots[0] + gradient;
      return rate * slots[0];
    }
  },
  /** Its epsilon is large, so that a gradient near zero does not magnify what rounding has lost. */
  LOCAL_ADAM {
    @Override
    double update(double[] slots, double gradient, double rate, int step) {
      slots[0] = 0.5 * slots[0] + 0.5 * gradient;
      slots[1] = 0.75 * slots[1] + 0.25 * gradient * gradient;
      double correction = Math.sqrt(1 - Math.pow(0.75, step)) / (1 - Math.pow(0.5, step));
      return rate * correction * slots[0] / (Math.sqrt(slots[1]) + 0.25);
    }
  },
  /** Its rate is constant, and its mean of squares is one more than the slot here. */
  WRAPPED_RMS_PROP {
    @Override
    double update(double[] slots, double gradient, double rate, int step) {
      slots[0] = 0.9 * (1 + slots[0]) + 0.1 * gradient * gradient - 1;
      slots[1] = 0.5 * slots[1] + Program.FIRST_RATE * gradient / Math.sqrt(1 + slots[0] + 0.1);
      return slots[1];
    }
  },
  /** A model's own step, which divides by the root of one more than its sum of squares. */
  OWN_STEP {
    @Override
    double update(double[] slots, double gradient, double rate, int step) {
      slots[0] += gradient * gradient;
      return rate * gradient / Math.sqrt(1 + slots[0]);
    }
  };

  /** Updates a weight's slots, and returns what to subtract from it. */
  abstract double update(double[] slots, double gradient, double rate, int step);
}

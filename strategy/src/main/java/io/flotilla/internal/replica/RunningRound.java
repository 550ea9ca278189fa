package io.flotilla.internal.replica;

import io.flotilla.internal.bridge.Tensors;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Payload;
import java.util.function.ToDoubleFunction;

/** One round of training, while it runs. */
public final class RunningRound {
  private final long step;
  private final Tensors tensors;
  private final Payload state;
  private final Pacing pacing;
  private final ToDoubleFunction<Payload> distanceMoved;
  private double drift = Double.NaN;

  RunningRound(
      long step,
      Tensors tensors,
      Payload state,
      Pacing pacing,
      ToDoubleFunction<Payload> distanceMoved) {
    this.step = step;
    this.tensors = tensors;
    this.state = state;
    this.pacing = pacing;
    this.distanceMoved = distanceMoved;
  }

  /** Returns the step at which the result is applied. */
  public long step() {
    return step;
  }

  /** Returns all the tensors of the exchange op. */
  public Tensors tensors() {
    return tensors;
  }

  /** Returns the weights, the momentum and the statistics, with room for the result. */
  public Payload state() {
    return state;
  }

  /** Lets the schedule share what it has measured, in the attempt that has averaged the state. */
  public void shareMeasurements(Attempt attempt) {
    pacing.afterAverage(this, attempt);
  }

  /** Measures how far the result is from this worker's weights. That takes a pass over them. */
  public double measureDrift() {
    drift = distanceMoved.applyAsDouble(state);
    return drift;
  }

  /** Returns the drift as it was last measured, or NaN. */
  double drift() {
    return drift;
  }
}

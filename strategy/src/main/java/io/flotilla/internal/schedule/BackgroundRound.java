package io.flotilla.internal.schedule;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.replica.Pacing;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.replica.RoundRunner;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.BufferPool;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The handlers of the two exchange ops of {@link Overlap}, and the copy that the round runs on. */
final class BackgroundRound {
  private static final long NONE = -1;

  private final Bridge bridge;
  private final RoundRunner runner;
  private final Pacing pacing;
  private final BufferPool memory = new BufferPool();
  private @Nullable Tensors copy;
  private long pendingStep = NONE;

  BackgroundRound(RoundGraph round, int interval) {
    bridge = round.bridge();
    runner = round.runner();
    pacing = running -> interval;
  }

  /** Copies the state, and starts a round on the copy. */
  void start(Tensors tensors) {
    long start = System.nanoTime();
    bridge.awaitBackground();
    if (copy == null || !copy.hasLengthsOf(tensors)) {
      memory.reclaim();
      copy = tensors.allocateLike(memory);
    }
    copyState(tensors, copy, HostTensor::input);
    pendingStep = tensors.getLong(RoundRunner.STEP);
    runner.runInBackground(pendingStep, copy, pacing);
    bridge.recorder().onBlocked(System.nanoTime() - start);
  }

  /** Returns whether the round that a step is to apply has been started here. */
  boolean isTravelling(long step) {
    return pendingStep == step;
  }

  /** Takes the result of the round that was started. After a restore, it runs that round now. */
  void finish(Tensors tensors) {
    if (copy == null || !isTravelling(tensors.getLong(RoundRunner.STEP))) {
      runner.run(tensors, pacing);
      return;
    }
    long start = System.nanoTime();
    bridge.takeBackground();
    pendingStep = NONE;
    copyState(copy, tensors, HostTensor::output);
    tensors.setBoolean(RoundRunner.NEWCOMERS_WAIT, bridge.needsTransfer());
    bridge.recorder().onBlocked(System.nanoTime() - start);
  }

  private static void copyState(
      Tensors from, Tensors to, Function<HostTensor, List<ByteBuffer>> side) {
    List<HostTensor> sources = from.state();
    List<HostTensor> targets = to.state();
    for (int i = 0; i < sources.size(); i++) {
      HostTensor.copy(side.apply(sources.get(i)), side.apply(targets.get(i)));
    }
  }
}

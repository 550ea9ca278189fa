package io.flotilla.internal.replica;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.transport.internal.group.PayloadInspector;
import java.util.function.Consumer;

/** Warns if the first round with peers changes nothing, as when all have read the same batches. */
final class IdenticalWorkersCheck implements Consumer<RunningRound> {
  private final Bridge bridge;
  private final Consumer<RunningRound> mixer;
  private boolean checked;

  IdenticalWorkersCheck(Bridge bridge, Consumer<RunningRound> mixer) {
    this.bridge = bridge;
    this.mixer = mixer;
  }

  @Override
  public void accept(RunningRound round) {
    long sentBefore = bridge.communicator().bytesSent();
    mixer.accept(round);
    if (!checked && bridge.communicator().bytesSent() > sentBefore) {
      checked = true;
      if (new PayloadInspector().isUnmoved(round.state())) {
        bridge.mistakes().onIdentical("state");
      }
    }
  }
}

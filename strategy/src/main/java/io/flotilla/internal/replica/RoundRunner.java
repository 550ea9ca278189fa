package io.flotilla.internal.replica;

import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.observe.Recorder;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.PayloadInspector;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;

/** Runs the algorithm on the tensors of an exchange op, and records how each round went. */
public final class RoundRunner {
  /** The step at which the round's result is applied. */
  public static final TensorKey STEP = new TensorKey("step");

  /** Whether a newcomer waits for the model after the round, or the workers must realign. */
  public static final TensorKey NEWCOMERS_WAIT = new TensorKey("newcomers wait");

  private final Bridge bridge;
  private final Communicator communicator;
  private final Recorder recorder;
  private final Consumer<RunningRound> mixer;
  private final Set<String> weights;
  private final int warmUpSteps;
  private final PayloadInspector inspector = new PayloadInspector();
  private List<HostTensor> lastState = List.of();
  private Payload lastPayload = new Payload();

  RoundRunner(Bridge bridge, Consumer<RunningRound> mixer, Replica replica) {
    this.bridge = bridge;
    this.mixer = mixer;
    weights = replica.state().weights().stream().map(Var::name).collect(toSet());
    warmUpSteps = replica.warmUpSteps();
    communicator = bridge.communicator();
    recorder = bridge.recorder();
  }

  /** Runs a round while training waits. */
  public void run(Tensors tensors, Pacing pacing) {
    bridge.communicate(() -> mix(tensors.getLong(STEP), tensors, pacing, true));
    tensors.setBoolean(NEWCOMERS_WAIT, bridge.needsTransfer());
  }

  /** Starts a round beside the next steps, on tensors that outlive the exchange op. */
  public void runInBackground(long step, Tensors tensors, Pacing pacing) {
    bridge.inBackground(() -> mix(step, tensors, pacing, false));
  }

  private void mix(long step, Tensors tensors, Pacing pacing, boolean blocking) {
    if (bridge.skipsRound()) {
      tensors.keepInputs();
      return;
    }
    long start = System.nanoTime();
    long sentBefore = communicator.bytesSent();
    RunningRound round =
        new RunningRound(
            step, tensors, payloadOf(tensors), pacing, state -> inspector.distance(state, weights));
    bridge.mistakes().onTraining();
    mixer.accept(round);
    bridge.alignment().setAligned(step);
    int interval = pacing.nextInterval(round);
    long bytes = communicator.bytesSent() - sentBefore + bridge.takePreliminaryBytes();
    long tookNs = System.nanoTime() - start;
    if (Double.isNaN(round.drift()) && recorder.wantsDrift()) {
      round.measureDrift();
    }
    if (blocking) {
      recorder.onBlocked(System.nanoTime() - start);
    }
    recorder.onRound(
        communicator, step, step < warmUpSteps ? 1 : interval, bytes, tookNs, round.drift());
  }

  /** Describes the state anew only if its memory has moved since the last round. */
  @SuppressWarnings("ReferenceEquality") // This asks for the same memory, not the same contents.
  private Payload payloadOf(Tensors tensors) {
    List<HostTensor> state = tensors.state();
    int same = 0;
    while (same < lastState.size() && lastState.get(same) == state.get(same)) {
      same++;
    }
    if (same < state.size()) {
      lastState = List.copyOf(state);
      lastPayload = tensors.payload(any -> true);
    }
    return lastPayload;
  }
}

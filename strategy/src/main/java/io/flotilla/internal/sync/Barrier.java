package io.flotilla.internal.sync;

import static java.util.stream.Collectors.toSet;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Payload;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;

/**
 * Is {@code synchronize}: all workers wait for each other, and leave with the average of their
 * models and the largest of their step counts.
 *
 * <p>That can take several runs of its op. A worker that has no model yet must get one before it
 * can add to an average, and a newcomer is handed the model after it.
 */
public final class Barrier {
  private static final TensorKey STEP = new TensorKey("step");
  private static final TensorKey STARTED = new TensorKey("started");
  private static final TensorKey RUN_AGAIN = new TensorKey("run again");

  /**
   * What a worker says when it arrives.
   *
   * @param updated names the idle variables that it has found to be updated after all
   */
  private record Arrival(int rank, long step, boolean started, List<String> updated) {
    static Arrival parse(int rank, List<String> words) {
      return new Arrival(
          rank,
          Long.parseLong(words.get(0)),
          Boolean.parseBoolean(words.get(1)),
          Splitter.on(',').omitEmptyStrings().splitToList(words.get(2)));
    }
  }

  private final Bridge bridge;
  private final JobFingerprint job;
  private final ModelState state;
  private final Set<Var> sent;
  private final Set<Var> optionVariables;
  private final Operand<TBool> runAgain;

  /** Adds the op, once the rest of the step is in the graph. */
  public Barrier(Replica replica, Bridge bridge, JobFingerprint job, Var started) {
    this.bridge = bridge;
    this.job = job;
    state = replica.state();
    sent = replica.sent().stream().map(SharedVariable::variable).collect(toSet());
    optionVariables = Set.copyOf(replica.optionVariables());
    Ops tf = replica.tf();
    Ops host = replica.host();
    TensorLayout layout =
        TensorLayout.replacing(VariableTensor.read(tf, replica.all()))
            .write(STEP, replica.counter().read(tf))
            .write(STARTED, host.varIsInitializedOp(started.handle()))
            .write(RUN_AGAIN, host.constant(false))
            .build();
    ExchangeOp exchange = bridge.exchange(tf, layout, this::arrive);
    List<Op> effects = exchange.assign(tf, replica.all());
    effects.add(replica.counter().assign(tf, exchange.result(STEP)));
    effects.addAll(replica.afterSynchronize(tf.withControlDependencies(List.copyOf(effects))));
    Gate hasStarted = new Gate(host, exchange.flag(STARTED));
    effects.add(hasStarted.close(List.of(started.assign(host, hasStarted.open()))));
    runAgain = host.withControlDependencies(effects).identity(exchange.flag(RUN_AGAIN));
  }

  /** Leaves this worker with the exact average. */
  public void await(Session session) {
    boolean again;
    do {
      try (Result result = session.runner().fetch(runAgain).run()) {
        again = ((TBool) result.get(0)).getBoolean();
      }
    } while (again);
  }

  private void arrive(Tensors tensors) {
    Communicator communicator = bridge.communicator();
    Payload whole = tensors.payload(any -> true, STEP);
    tensors.setBoolean(STARTED, true);
    bridge.communicate(
        () -> {
          if (bridge.group().isNewcomer()) {
            boolean othersWereAtBarrier = communicator.rejoin(job.hash(), whole);
            tensors.setBoolean(RUN_AGAIN, !othersWereAtBarrier);
          } else if (communicator.hasNewcomers()) {
            communicator.handOver(job.hash(), whole);
            tensors.setBoolean(RUN_AGAIN, false);
          } else {
            List<Var> late = state.idleButUpdatedSince();
            communicator.barrier(
                tensors.payload(variable -> sent.contains(variable) || late.contains(variable)),
                attempt -> equalize(attempt, tensors, whole, late));
            if (communicator.hasNewcomers()) {
              tensors.setBoolean(RUN_AGAIN, true);
            }
          }
        });
  }

  private void equalize(Attempt attempt, Tensors tensors, Payload whole, List<Var> late) {
    boolean started = tensors.getBoolean(STARTED);
    String updated = Joiner.on(',').join(late.stream().map(Var::name).iterator());
    List<Arrival> arrivals =
        job.allGather(attempt, tensors.getLong(STEP), started, updated).entrySet().stream()
            .map(said -> Arrival.parse(said.getKey(), said.getValue()))
            .sorted(Comparator.comparingLong(Arrival::step).reversed())
            .toList();
    List<Integer> furthestFirst = arrivals.stream().map(Arrival::rank).toList();
    Arrival leader = arrivals.get(0);
    boolean level =
        arrivals.stream().allMatch(a -> a.step == leader.step && a.started == leader.started);
    boolean someLackAModel = !level && arrivals.stream().anyMatch(a -> !a.started);
    if (someLackAModel) {
      attempt.broadcast(whole, furthestFirst);
      if (started) {
        whole.keepInput();
      }
    } else {
      Set<String> updatedAnywhere =
          arrivals.stream().flatMap(a -> a.updated.stream()).collect(toSet());
      Predicate<Var> averaged = v -> sent.contains(v) || updatedAnywhere.contains(v.name());
      tensors.payload(averaged.negate(), STEP).keepInput();
      attempt.allReduceMean(tensors.payload(averaged));
      if (!level) {
        attempt.broadcast(tensors.payload(optionVariables::contains, STEP), furthestFirst);
      }
    }
    tensors.setBoolean(STARTED, started || someLackAModel);
    tensors.setBoolean(RUN_AGAIN, someLackAModel);
  }
}

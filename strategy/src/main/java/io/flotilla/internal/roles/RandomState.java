package io.flotilla.internal.roles;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import io.flotilla.internal.roles.Flow.Path;
import io.flotilla.internal.roles.Flow.Region;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/** Finds the variables that seed a model's random ops, and makes them differ from rank to rank. */
final class RandomState {
  private static final Logger log = Loggers.of(RandomState.class);

  /** It is odd, so that no two ranks get one offset. */
  private static final long STRIDE = 0x9E3779B1L;

  /** An offset fits in a seed of any of the types that random ops take. */
  private static final long OFFSETS = 1 << 30;

  private final Step step;
  private final Region toSeeds;

  RandomState(Step step) {
    this.step = step;
    toSeeds =
        Flow.upstream(
            step.flow.where(Node::isStatelessRandom).stream()
                .flatMap(random -> random.steering.stream())
                .toList(),
            Path.VALUE,
            Flow.ONE_STEP);
  }

  /**
   * Returns whether a variable is the state of a generator. A single number is not: that may be a
   * global step, which has other uses too.
   */
  boolean isOne(Var variable) {
    Node node = step.flow.of(variable);
    return variable.isInteger()
        && variable.shape().size() > 1
        && node.writers.stream()
            .anyMatch(write -> toSeeds.has(node) || write.type.matches("Rng.*|Stateful.*"));
  }

  /**
   * Adds initializers that move each state by an offset, which is zero on rank 0. They run when a
   * session is initialised, and so before any restore.
   */
  static void mixInRank(Ops own, List<Var> states, int rank) {
    if (rank == 0 || states.isEmpty()) {
      return;
    }
    Ops init = own.withInitScope().withDevice(Exchange.HOST);
    Operand<TInt64> offset = init.constant(rank * STRIDE % OFFSETS);
    // Nothing sets a loaded state back if a session runs its initializers again.
    Var done =
        Var.declare(
            init, init.scope().makeOpName("seeded"), DataType.DT_BOOL, Shape.scalar(), true);
    Operand<TBool> isDone = init.varIsInitializedOp(done.handle());
    done.assign(init.withControlDependencies(isDone), init.constant(true));
    Operand<TInt64> once = init.select(isDone, init.constant(0L), offset);
    for (Var state : states) {
      List<Op> before = Writers.initializers(state).stream().<Op>map(op -> () -> op).toList();
      if (!before.isEmpty() || Writers.isLoaded(state)) {
        state.add(
            init.withControlDependencies(before),
            init.fill(init.constant(state.shape().asArray()), before.isEmpty() ? once : offset));
      } else {
        log.warn(
            "The random state '{}' has no initializer, so the program must itself give it another"
                + " value on each rank.",
            state.name());
      }
    }
  }

  /**
   * Names the step's random ops that no variable seeds. A program that builds its model can give
   * each rank its own seeds, so it gets no more than a note.
   */
  void tellOfFixedSeeds(Predicate<Var> isState, boolean isLoaded, boolean hasPeers) {
    Region varies =
        Flow.downstream(
            step.flow.where(n -> n.isInput() || (n.variable != null && isState.test(n.variable))),
            Path.ANY,
            Flow.ONE_STEP);
    List<Node> stateful = step.flow.where(n -> n.isStatefulRandom() && step.runs(n.op));
    List<Node> alike = new ArrayList<>(stateful.stream().filter(RandomState::isSeeded).toList());
    alike.addAll(
        step.flow.where(
            n -> n.isStatelessRandom() && step.runs(n.op) && !varies.hasAny(n.steering)));
    if (hasPeers && !alike.isEmpty()) {
      tell(
          isLoaded,
          "The seeds of the random ops {} are fixed in the graph. Workers that have the same graph"
              + " draw the same numbers from them, such as the same dropout masks. Seed them from a"
              + " variable, as Keras 3 does, or leave them unseeded.",
          alike);
    }
    if (!stateful.isEmpty()) {
      tell(
          isLoaded,
          "No checkpoint can hold the state of the random ops {}, so a resumed job does not go on"
              + " with the same numbers, such as the same dropout masks.",
          stateful);
    }
  }

  private static void tell(boolean isLoaded, String message, List<Node> ops) {
    String names =
        Summary.some(ops.stream().map(n -> n.type + " in " + n.op.name()).distinct().toList());
    if (isLoaded || ops.stream().anyMatch(node -> !node.type.equals(node.op.type()))) {
      log.warn(message, names);
    } else {
      log.info(message, names);
    }
  }

  private static boolean isSeeded(Node random) {
    return random.attribute("seed").getI() != 0 || random.attribute("seed2").getI() != 0;
  }
}

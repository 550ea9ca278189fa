package io.flotilla.internal.schedule;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.part.Fragment;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.replica.Selection;
import io.flotilla.internal.transform.RoundScope;
import java.util.function.ToIntFunction;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;

/**
 * Spreads a round over its interval, as Streaming DiLoCo does. The fragments of the model take
 * turns, each in an overlapped round of its own, so each value is still averaged once an interval.
 */
public record Streaming(int interval, int fragments, int delay) implements RoundSchedule {
  /**
   * Spreads the rounds of a schedule. Unless that says when to apply them, they overlap all the
   * steps that they can.
   *
   * @param room gives the steps from a round to the next of any kind
   */
  public static Streaming of(int fragments, RoundSchedule whole, ToIntFunction<Timing> room) {
    Timing timing = whole.timing();
    int longest = room.applyAsInt(new Streaming(timing.interval(), fragments, 0).timing()) - 1;
    return new Streaming(
        timing.interval(), fragments, timing.delay() > 0 ? timing.delay() : longest);
  }

  @Override
  public Timing timing() {
    return new Timing(interval, 0, delay, true, fragments);
  }

  @Override
  public Operand<TBool> isDue(Replica replica, Operand<TInt64> t) {
    return turns().isDue(replica, t);
  }

  @Override
  public Operand<TBool> addRound(Operand<TBool> isDue, RoundGraph round) {
    return new Overlap(delay, turns())
        .addRound(isDue, round.keptTo((starting, t) -> selectInTurn(starting, t, round)));
  }

  private FixedInterval turns() {
    return new FixedInterval(timing().stride());
  }

  private Selection.Choice selectInTurn(RoundScope starting, Operand<TInt64> t, RoundGraph round) {
    Ops host = round.replica().host();
    Operand<TInt64> turnsBefore =
        starting
            .inside()
            .math
            .floorDiv(host.math.sub(t, host.constant(1L)), host.constant((long) timing().stride()));
    Operand<TInt64> number = host.math.floorMod(turnsBefore, host.constant((long) fragments));
    select(starting, round, number);
    return () -> {
      // With the count in its name, a checkpoint of other fragments restores with none under way.
      Var underWay = round.replica().scheduleVariables().counter("fragment_of_" + fragments);
      starting.assign(underWay, number);
      return later -> select(later, round, later.read(underWay));
    };
  }

  private void select(RoundScope scope, RoundGraph round, Operand<?> number) {
    Replica replica = round.replica();
    Fragment fragment =
        new Fragment(replica.tf(), replica.host().dtypes.cast(number, TInt32.class), fragments);
    round.variables().forEach(variable -> scope.select(variable, fragment));
  }
}

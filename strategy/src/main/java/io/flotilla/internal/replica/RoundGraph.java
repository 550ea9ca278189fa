package io.flotilla.internal.replica;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.transform.RoundScope;
import io.flotilla.internal.transform.Transforms;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiFunction;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.tensorflow.Operand;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * The ops of a round: read the variables, encode them, exchange them, decode the result and assign
 * it. A schedule puts these together, at once or some steps apart.
 */
public final class RoundGraph {
  /**
   * A round that has started, and that a later step applies.
   *
   * @param selectAgain keeps another branch to the same parts of the variables
   */
  public record Started(RoundScope scope, Consumer<RoundScope> selectAgain) {}

  private final Replica replica;
  private final Operand<TInt64> step;
  private final Bridge bridge;
  private final RoundRunner runner;
  private final Transforms transforms;
  private final List<Selection> selections;
  private final List<SharedVariable> sent;
  private final Set<Var> variablesOfTransforms = new LinkedHashSet<>();

  private RoundGraph(
      Replica replica,
      Operand<TInt64> step,
      Bridge bridge,
      RoundRunner runner,
      Transforms transforms,
      List<Selection> selections) {
    this.replica = replica;
    this.step = step;
    this.bridge = bridge;
    this.runner = runner;
    this.transforms = transforms;
    this.selections = selections;
    sent = replica.sentInRounds();
  }

  /**
   * Prepares the round that may follow a local update.
   *
   * @param mixer replaces the state by its mix with other workers' states
   */
  public static RoundGraph of(
      Replica replica, Operand<TInt64> step, Bridge bridge, Consumer<RunningRound> mixer) {
    RoundRunner runner = new RoundRunner(bridge, new IdenticalWorkersCheck(bridge, mixer), replica);
    return new RoundGraph(
        replica, step, bridge, runner, replica.transforms(), replica.selections());
  }

  /**
   * Prepares an extra round, among some of the workers. No transform applies to it, and the next
   * round of all still takes what it has averaged.
   */
  public static RoundGraph extra(
      Replica replica, Operand<TInt64> step, Bridge bridge, Consumer<RunningRound> mixer) {
    List<Selection> unmarked = replica.selections().stream().map(Selection::neverMarked).toList();
    return new RoundGraph(
        replica,
        step,
        bridge,
        new RoundRunner(bridge, mixer, replica),
        new Transforms(replica.tf()),
        unmarked);
  }

  /** Returns this with a selection for the variables for which it has none. */
  public RoundGraph keptTo(Selection selection) {
    List<Selection> more = Stream.concat(Stream.of(selection), selections.stream()).toList();
    return new RoundGraph(replica, step, bridge, runner, transforms, more);
  }

  /** Opens the branch of a round that is applied in the step in which it starts. */
  public RoundScope start(Operand<TBool> isDue) {
    RoundScope scope = when(isDue);
    selections.forEach(each -> each.select(scope, step).markAsAveraged());
    return scope;
  }

  /** Opens the branch that starts a round which a later step applies. */
  public Started startForLater(Operand<TBool> isDue) {
    RoundScope scope = when(isDue);
    Consumer<RoundScope> selectAgain = later -> {};
    for (Selection selection : selections) {
      Selection.Choice choice = selection.select(scope, step);
      choice.markAsAveraged();
      selectAgain = selectAgain.andThen(choice.remember());
    }
    return new Started(scope, selectAgain);
  }

  /** Opens a branch of this step, with nothing selected. */
  public RoundScope when(Operand<TBool> condition) {
    return replica.open(step, replica.mayHaveRound(condition), transforms);
  }

  /** Returns this outside of any step, for {@link #between} to apply it as at the given one. */
  public RoundGraph asAt(Operand<TInt64> otherStep) {
    return new RoundGraph(replica, otherStep, bridge, runner, transforms, selections);
  }

  /** Opens a branch that runs between steps, with nothing selected. */
  public RoundScope between(Operand<TBool> condition) {
    return replica.open(step, condition, transforms);
  }

  /** Returns the replica whose variables the round replaces. */
  public Replica replica() {
    return replica;
  }

  /** Returns the number of the step that has just been taken. */
  public Operand<TInt64> step() {
    return step;
  }

  /** Returns the way to the other workers. */
  public Bridge bridge() {
    return bridge;
  }

  /** Returns what an exchange op's handler calls to run the round. */
  public RoundRunner runner() {
    return runner;
  }

  /** Returns the variables that the round sends. */
  public List<Var> variables() {
    return sent.stream().map(SharedVariable::variable).toList();
  }

  /** Starts the layout of a round on the variables as they are now. */
  public TensorLayout.Builder layout(RoundScope scope) {
    List<Var> copied =
        sent.stream().filter(v -> !changesInPlace(scope, v)).map(SharedVariable::variable).toList();
    return layout(scope, scope.read(copied));
  }

  /** Starts the layout of a round on the given values. A variable with none changes in place. */
  public TensorLayout.Builder layout(RoundScope scope, Map<Var, Operand<TType>> values) {
    return TensorLayout.replacing(encode(scope, values))
        .write(RoundRunner.NEWCOMERS_WAIT, scope.isOpen())
        .read(RoundRunner.STEP, step);
  }

  /** Returns what is sent for the given values. A variable with none is sent itself. */
  public List<VariableTensor> encode(RoundScope scope, Map<Var, Operand<TType>> values) {
    List<VariableTensor> tensors = new ArrayList<>();
    for (SharedVariable shared : sent) {
      Operand<TType> value = values.get(shared.variable());
      tensors.add(
          value == null ? VariableTensor.inPlace(shared.variable()) : scope.encode(shared, value));
      for (VariableTensor own : scope.alongside(shared)) {
        tensors.add(own);
        variablesOfTransforms.add(own.variable());
      }
    }
    return tensors;
  }

  /** Adds an exchange op. */
  public ExchangeOp exchange(TensorLayout.Builder layout, Consumer<Tensors> handler) {
    return bridge.exchange(replica.tf(), layout, handler);
  }

  /** Assigns the result and ends the round's branch. It returns whether a newcomer now waits. */
  public Operand<TBool> apply(RoundScope scope, ExchangeOp exchange) {
    return apply(scope, exchange, (shared, result) -> result);
  }

  /** Does the same, but assigns what a function makes of each variable's result. */
  public Operand<TBool> apply(
      RoundScope scope,
      ExchangeOp exchange,
      BiFunction<SharedVariable, Operand<TType>, Operand<TType>> adjust) {
    scope.addEffect(exchange);
    Map<Operand<TBool>, Map<Var, Operand<TType>>> conditional = new LinkedHashMap<>();
    for (SharedVariable shared : sent) {
      Var variable = shared.variable();
      if (exchange.hasResult(variable)) {
        Operand<TType> value =
            adjust.apply(shared, scope.decode(shared, exchange.result(variable)));
        replica
            .sharedStatistics()
            .conditionOn(variable)
            .ifPresentOrElse(
                only ->
                    conditional
                        .computeIfAbsent(only, any -> new LinkedHashMap<>())
                        .put(variable, value),
                () -> scope.assign(variable, value));
      }
    }
    conditional.forEach(scope::assignIf);
    variablesOfTransforms.forEach(own -> scope.assign(own, exchange.result(own)));
    return scope.close(exchange.flag(RoundRunner.NEWCOMERS_WAIT));
  }

  /** When the kernel writes the mean itself, each variable saves an op and an allocation. */
  private boolean changesInPlace(RoundScope scope, SharedVariable shared) {
    return scope.isPlain(shared)
        && replica.sharedStatistics().conditionOn(shared.variable()).isEmpty()
        && !shared.variable().isResource()
        && Placement.isOnHost(shared.variable());
  }
}

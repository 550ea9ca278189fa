package io.flotilla.internal.graph;

import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Lists;
import com.google.common.collect.Sets;
import io.flotilla.Role;
import io.flotilla.internal.graph.OptionVariables.Companion;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.math.Cumsum;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TString;

/**
 * Finds the companions of one training op in a checkpoint of release 7cf9db3 or 74cb51b.
 *
 * <p>Those numbered each kind, as in {@code flotilla/anchor_1}, in the order of the weights, the
 * slots and the statistics, each sorted by name. They did not record the owners. So this lists the
 * orders that they may have had, by their rules for roles, and leaves out of each the weights that
 * the checkpoint has no slot for. An order counts if it is as long as the checkpoint's numbers go.
 * A companion gets the key on which the orders that count agree.
 */
final class ReleasedKeys {
  /** The kinds of companion that the releases had. */
  static final String KINDS = "anchor|outer_momentum|rounding_error|snapshot";

  /** The variables with no owner that they had. */
  static final String PROGRESS = "anchored|due|tuner|(fragment_of|untouched|not_under_way)_\\d+";

  /** By these names they knew the slots of a model's own step, and the counts of metrics. */
  private static final Pattern SLOT =
      Pattern.compile(
          "(?i)(.*/)?(optimizer|sgd|adam\\w*|nadam|adagrad|adadelta|adafactor|rms_?prop|ftrl|lion|lamb|momentum|beta\\d_power)"
              + "(_\\d+)?(/.*)?");

  private static final Pattern METRIC =
      Pattern.compile(
          "(?i)(.*[_/])?(total|count|accumulator|(true|false)_(positives|negatives)|total_confusion_matrix)(_\\d+)?");

  private static final int FEWEST_QUANTIZED = 33;

  /**
   * A place in an order.
   *
   * @param like has the owner's type and shape
   * @param ifTrained names the weight without which there was no such place, or is empty
   */
  private record Place(String owner, Var like, String ifTrained) {
    static Place always(Var owner) {
      return new Place(owner.name(), owner, "");
    }
  }

  private final Ops tf;
  private final Names names;
  private final CheckpointIndex index;
  private final TrainedThen trainedThen;
  private final OptionVariables options;
  private final List<Var> variables;
  private final VariableRegistry registry;
  private final Set<String> owners;
  private final Set<String> takenByEarlierOps;

  ReleasedKeys(
      Graph graph,
      Ops tf,
      CheckpointIndex index,
      TrainedThen trainedThen,
      OptionVariables options) {
    this.tf = tf;
    this.index = index;
    this.trainedThen = trainedThen;
    this.options = options;
    names = new Names(tf);
    SavedVariables saved = SavedVariables.of(graph);
    variables = Var.all(graph).stream().filter(saved::isSaved).toList();
    registry = VariableRegistry.of(graph);
    owners = options.companions().stream().map(Companion::owner).collect(toSet());
    takenByEarlierOps =
        saved.options().stream()
            .takeWhile(each -> !each.equals(options))
            .flatMap(each -> each.updated().stream())
            .collect(toSet());
  }

  /**
   * Returns the key of each companion, or none.
   *
   * @param sameOptions is needed for snapshots, whose shapes depend on the options
   */
  Operand<TString> find(Operand<TBool> sameOptions) {
    Operand<TString> found = names.of(Collections.nCopies(options.companions().size(), ""));
    Operand<TBool> disputed = tf.constant(false);
    for (String kind : options.kinds()) {
      for (List<Place> order : ordersOf(kind)) {
        Operand<TString> keys = keysBy(kind, order);
        keys = kind.equals("snapshot") ? names.onlyIf(sameOptions, keys) : keys;
        found = names.orElse(found, keys);
        disputed = tf.math.logicalOr(disputed, tf.math.notEqual(found, names.orElse(keys, found)));
      }
    }
    return names.onlyIf(tf.math.logicalNot(disputed), found);
  }

  private Operand<TString> keysBy(String kind, List<Place> order) {
    String first = options.scope() + kind;
    Operand<TBool> present = trainedThen.includes(Lists.transform(order, Place::ifTrained));
    Operand<TInt32> numbers =
        tf.math.cumsum(
            tf.dtypes.cast(present, TInt32.class), tf.constant(0), Cumsum.exclusive(true));
    List<String> numbered =
        IntStream.range(0, order.size()).mapToObj(i -> i == 0 ? first : first + "_" + i).toList();
    Operand<TBool> counts =
        tf.math.equal(names.count(present), index.count(Pattern.quote(first) + "(_\\d+)?"));
    Operand<TString> byPlace =
        names.onlyIf(
            tf.math.logicalAnd(counts, present),
            tf.gather(names.of(numbered), numbers, tf.constant(0)));
    Map<String, Integer> placeOf = new HashMap<>();
    IntStream.range(0, order.size()).forEach(i -> placeOf.put(order.get(i).owner, i + 1));
    int[] places =
        options.companions().stream()
            .mapToInt(each -> each.kind().equals(kind) ? placeOf.getOrDefault(each.owner(), 0) : 0)
            .toArray();
    return tf.gather(
        names.concat(List.of(names.of(List.of("")), byPlace)), tf.constant(places), tf.constant(0));
  }

  private List<List<Place>> ordersOf(String kind) {
    List<List<Place>> orders = new ArrayList<>();
    for (List<Place> weights : possibleWeights()) {
      List<Place> sent = Stream.concat(weights.stream(), sentSlots().stream()).toList();
      switch (kind) {
        case "anchor", "outer_momentum" -> orders.add(weights);
        case "rounding_error" ->
            orders.add(sent.stream().filter(p -> isQuantized(p.like)).toList());
        case "snapshot" ->
            possibleStatistics(weights)
                .forEach(rest -> orders.add(Stream.concat(sent.stream(), rest.stream()).toList()));
        default -> {}
      }
    }
    return orders.stream().filter(order -> !order.isEmpty()).distinct().toList();
  }

  private List<List<Place>> possibleWeights() {
    List<Place> asNow =
        variables.stream()
            .filter(v -> isWeight(v) || OptionVariables.isUntrained(v))
            .map(v ->
                new Place(v.name(), v, isWeight(v) && !trainedThen.hasSlots(v) ? "" : v.name()))
            .toList();
    if (variables.stream().anyMatch(registry::isSlot)) {
      return List.of(asNow);
    }
    List<Op> ends =
        variables.stream()
            .filter(v -> options.progress().contains(v.name()))
            .flatMap(v -> v.op().consumers().stream())
            .<Op>map(op -> () -> op)
            .toList();
    Set<GraphOperation> step = Set.copyOf(Ancestors.all(ends));
    List<Place> ofOwnStep = places(v -> wasWeightOfOwnStep(v, step));
    // They spared the statistics only of a model whose records listed them, as Keras's do.
    List<Place> ofKerasStep =
        ofOwnStep.stream()
            .filter(p ->
                !Writers.isLoaded(p.like)
                    || !registry.roleOf(p.like).equals(Optional.of(Role.STATISTIC)))
            .toList();
    return List.of(asNow, ofOwnStep, ofKerasStep);
  }

  /** That was whatever the step wrote, unless an optimizer's op or a name gave it another role. */
  private boolean wasWeightOfOwnStep(Var variable, Set<GraphOperation> step) {
    if (!variable.isFloat() || registry.isPrivate(variable)) {
      return false;
    }
    List<Functions.Write> writes =
        Writers.within(Sets.intersection(Set.copyOf(Writers.updating(variable)), step), variable);
    List<Functions.Write> applies =
        writes.stream().filter(w -> w.type().contains("Apply")).toList();
    return applies.isEmpty()
        ? !writes.isEmpty() && !matches(SLOT, variable) && !matches(METRIC, variable)
        : applies.stream().anyMatch(write -> write.input() == 0);
  }

  /** Only {@code LocalMomentum} could send its slots with an option that keeps their companions. */
  private List<Place> sentSlots() {
    List<Place> slots = new ArrayList<>();
    variables.stream()
        .filter(v -> registry.isSlot(v) && owners.contains(v.name()))
        .forEach(v -> slots.add(new Place(v.name(), v, TrainedThen.weightOf(v.name()))));
    if (!slots.isEmpty()) {
      variables.stream()
          .filter(OptionVariables::isUntrained)
          .forEach(v -> slots.add(new Place(v.name() + "-momentum", v, v.name())));
    }
    slots.sort(Comparator.comparing(Place::owner));
    return slots;
  }

  /** A statistic was whatever had an update op, also a rate, and the first training op took all. */
  private List<List<Place>> possibleStatistics(List<Place> weights) {
    Predicate<Var> free =
        v -> !takenByEarlierOps.contains(v.name()) && !weights.contains(Place.always(v));
    Predicate<Var> updated = v -> options.updated().contains(v.name()) && !matches(METRIC, v);
    return List.of(
        places(free.and(this::isStatistic)), places(free.and(updated.or(this::isStatistic))));
  }

  private List<Place> places(Predicate<Var> picked) {
    return variables.stream().filter(picked).map(Place::always).toList();
  }

  private boolean isWeight(Var variable) {
    return owners.contains(variable.name())
        && registry.isTrained(variable)
        && !registry.isSlot(variable);
  }

  private boolean isStatistic(Var variable) {
    return owners.contains(variable.name()) && !registry.isTrained(variable);
  }

  private static boolean isQuantized(Var variable) {
    return variable.dataType() == DataType.DT_FLOAT && variable.shape().size() >= FEWEST_QUANTIZED;
  }

  private static boolean matches(Pattern pattern, Var variable) {
    return pattern.matcher(variable.name()).matches();
  }
}

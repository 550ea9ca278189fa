package io.flotilla.internal.graph;

import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import io.flotilla.internal.graph.OptionVariables.Companion;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.OptimizerOptions;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TString;

/**
 * Ops that decide which key of a checkpoint each variable takes. The model's own are required, and
 * take the keys with their names. The others may have none:
 *
 * <ul>
 *   <li>A slot then starts at its initial value, as that of a weight that has been thawed does.
 *   <li>An option's companion of a variable starts at zero.
 *   <li>The options' progress starts at zero, unless the checkpoint was saved with the same options
 *       and has all the companions. So nothing builds on a companion that is missing.
 * </ul>
 */
public final class RestorePlan {
  /**
   * What a restore finds in one checkpoint.
   *
   * @param keys has the key of each variable that takes one
   * @param warnings say what the checkpoint lacks
   * @param frozenSince are the weights that it trained, and that nothing trains now
   */
  public record Contents(Map<Var, String> keys, List<String> warnings, List<Var> frozenSince) {}

  private final Graph graph;
  private final Ops tf;
  private final Names names;
  private final VariableRegistry registry;
  private final Operand<TString> prefix;
  private final CheckpointIndex index;
  private final TrainedThen trainedThen;
  private final List<Var> optional = new ArrayList<>();
  private final List<Operand<TString>> keysInParts = new ArrayList<>();
  private final List<Operand<TString>> notes = new ArrayList<>();
  private final List<Var> required;
  private final Operand<TBool> isOurs;
  private final Operand<TString> keys;
  private final Operand<TString> warnings;
  private final Operand<TString> frozenSince;

  /** Adds the ops for some of a graph's variables, in a scope on the host of any graph. */
  RestorePlan(Graph graph, Ops tf, Operand<TString> prefix, List<Var> variables) {
    this.graph = graph;
    this.tf = tf;
    this.prefix = prefix;
    names = new Names(tf);
    registry = VariableRegistry.of(graph);
    index = new CheckpointIndex(tf, prefix);
    trainedThen = new TrainedThen(tf, prefix, index, variables, registry);
    isOurs = index.hasAll(List.of(Saver.CONTENTS));

    SavedVariables saved = SavedVariables.of(graph);
    Operand<TBool> lacksSlots = planSlots(variables.stream().filter(registry::isSlot).toList());
    // A training op may be younger than the list of variables.
    Set<String> listed = variables.stream().map(Var::name).collect(toSet());
    saved.optionalGroups().stream()
        .filter(listed::containsAll)
        .forEach(group -> plan(group, names.onlyIf(index.hasAll(group), names.of(group))));
    saved.options().stream()
        .filter(options -> listed.containsAll(options.progress()))
        .forEach(options -> planOptions(options, lacksSlots));

    Set<Var> mayLack = Set.copyOf(optional);
    required = variables.stream().filter(v -> !mayLack.contains(v)).toList();
    keys = names.concat(keysInParts);
    warnings = tf.stack(notes);
    List<String> untrained =
        variables.stream().filter(OptionVariables::isUntrained).map(Var::name).toList();
    frozenSince = names.onlyIf(trainedThen.includes(untrained), names.of(untrained));
  }

  /** Works a plan out at once. Its ops go into a graph of their own, and leave the user's small. */
  public static Contents contentsOf(Graph graph, List<Var> variables, Path prefix) {
    try (Graph scratch = new Graph()) {
      Ops tf = Ops.create(scratch);
      RestorePlan plan = new RestorePlan(graph, tf, tf.constant(prefix.toString()), variables);
      // The ops run once, so to optimize them would take far longer than it saves.
      ConfigProto.Builder config = ConfigProto.newBuilder().putDeviceCount("GPU", 0);
      config.getGraphOptionsBuilder().getRewriteOptionsBuilder().setDisableMetaOptimizer(true);
      config
          .getGraphOptionsBuilder()
          .getOptimizerOptionsBuilder()
          .setOptLevel(OptimizerOptions.Level.L0);
      try (Session session = new Session(scratch, config.build())) {
        return plan.fetch(session);
      }
    }
  }

  /** Returns the variables without which a checkpoint is one of another model. */
  List<Var> required() {
    return required;
  }

  /** Returns whether Flotilla saved the checkpoint. */
  Operand<TBool> isOurs() {
    return isOurs;
  }

  /** Returns the variables that a checkpoint may lack. */
  List<Var> optional() {
    return optional;
  }

  /** Returns the key of each of those, or none. */
  Operand<TString> keys() {
    return keys;
  }

  /** Returns the warnings for a restore that sees one worker's part alone. Most are empty. */
  Operand<TString> warningsWithoutPeers() {
    Operand<TBool> frozen = tf.math.logicalNot(names.areNone(frozenSince));
    Operand<TString> unequal =
        note(
            names.any(frozen),
            "trained weights that are frozen now. If several workers saved it between rounds,"
                + " theirs now differ for good, whereas Checkpoints would average them: ",
            names.listed(frozenSince, frozen));
    return names.concat(List.of(warnings, tf.reshape(unequal, tf.array(1))));
  }

  private Contents fetch(Session session) {
    try (Result result = session.runner().fetch(keys).fetch(warnings).fetch(frozenSince).run()) {
      Map<Var, String> found = new LinkedHashMap<>(Maps.toMap(required, Var::name));
      String[] chosen = textsOf(result, 0);
      IntStream.range(0, chosen.length)
          .filter(i -> !chosen[i].isEmpty())
          .forEach(i -> found.put(optional.get(i), chosen[i]));
      return new Contents(
          found,
          Stream.of(textsOf(result, 1)).filter(text -> !text.isEmpty()).toList(),
          Stream.of(textsOf(result, 2)).filter(name -> !name.isEmpty()).map(this::named).toList());
    }
  }

  /** Returns whether any slot is missing. */
  private Operand<TBool> planSlots(List<Var> slots) {
    List<String> wanted = Lists.transform(slots, Var::name);
    Operand<TString> found = index.find(wanted);
    plan(wanted, found);
    Operand<TBool> missing = names.areNone(found);
    notes.add(
        note(
            tf.math.logicalAnd(isOurs, names.any(missing)),
            "lacks some slots, as it does after a weight has been thawed. They start at their"
                + " initial values: ",
            names.listed(names.of(wanted), missing)));
    return names.any(missing);
  }

  private void planOptions(OptionVariables options, Operand<TBool> lacksSlots) {
    String scope = Pattern.quote(options.scope());
    Operand<TInt32> progress = index.count(scope + "(" + ReleasedKeys.PROGRESS + ")");
    Operand<TInt32> companions =
        index.count(scope + "((" + ReleasedKeys.KINDS + ")(_\\d+)?|\\w+" + OwnVariables.OF + ".*)");
    String kinds = String.join("|", options.kinds());
    Operand<TInt32> ofOurKinds =
        index.count(scope + "(" + kinds + ")(_\\d+|" + OwnVariables.OF + ".*)?");
    Operand<TBool> sameOptions =
        all(
            List.of(
                index.hasAll(options.progress()),
                tf.math.lessEqual(progress, tf.constant(options.progress().size())),
                tf.math.equal(companions, ofOurKinds)));

    List<String> wanted = Lists.transform(options.companions(), Companion::name);
    Operand<TString> found = index.find(wanted);
    if (!wanted.isEmpty()) {
      ReleasedKeys released = new ReleasedKeys(graph, tf, index, trainedThen, options);
      List<String> substitutes = Lists.transform(options.companions(), this::substituteFor);
      found = names.orElse(found, released.find(sameOptions));
      found = names.orElse(found, names.onlyIf(sameOptions, index.find(substitutes)));
    }
    Operand<TBool> whole =
        all(
            List.of(
                sameOptions,
                tf.math.logicalNot(names.any(names.areNone(found))),
                tf.math.logicalNot(
                    tf.math.logicalAnd(lacksSlots, tf.constant(options.hasMasks())))));
    List<String> both = Stream.concat(options.progress().stream(), wanted.stream()).toList();
    Operand<TString> chosen =
        names.concat(List.of(names.onlyIf(whole, names.of(options.progress())), found));
    plan(both, chosen);
    notes.add(
        note(
            all(List.of(tf.math.logicalNot(whole), tf.math.greater(progress, tf.constant(0)))),
            "was saved with other options, or with other variables trained. Any round under way is"
                + " dropped, and any anchors become the workers' mean. These start afresh: ",
            names.listed(names.of(both), names.areNone(chosen))));
  }

  /**
   * A statistic's one companion is the copy that a round under way sends. If the checkpoint's round
   * left it out, the statistic itself will do.
   */
  private String substituteFor(Companion companion) {
    Var owner = named(companion.owner());
    boolean isCopy =
        !registry.isTrained(owner) && owner.shape().equals(named(companion.name()).shape());
    return isCopy ? owner.name() : "";
  }

  private void plan(List<String> variables, Operand<TString> theirKeys) {
    variables.forEach(name -> optional.add(named(name)));
    keysInParts.add(theirKeys);
  }

  private Operand<TString> note(Operand<TBool> condition, String text, Operand<TString> list) {
    return names.onlyIf(
        condition,
        tf.strings.join(
            List.of(tf.constant("The checkpoint "), prefix, tf.constant(" " + text), list)));
  }

  private Operand<TBool> all(List<Operand<TBool>> conditions) {
    return conditions.stream().reduce(tf.math::logicalAnd).orElseThrow();
  }

  private Var named(String name) {
    return new Var(graph.operationOrThrow(name));
  }

  private static String[] textsOf(Result result, int position) {
    TString vector = (TString) result.get(position);
    return LongStream.range(0, vector.size()).mapToObj(vector::getObject).toArray(String[]::new);
  }
}

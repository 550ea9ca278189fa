package io.flotilla.internal.graph;

import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Lists;
import java.util.List;
import java.util.Set;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.SwitchCond;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TString;

/**
 * Ops that tell which weights were trained when a checkpoint was saved. It lists them, or if a
 * release wrote it, they are those that it has slots for.
 */
final class TrainedThen {
  /** What follows a weight's name in a slot's. A wrapped optimizer may train a copy of it. */
  private static final String SLOT_SUFFIX = "(-copy)?-[^-/]*$";

  private final Names names;
  private final Set<String> withSlots;
  private final Operand<TString> weights;

  TrainedThen(
      Ops tf,
      Operand<TString> prefix,
      CheckpointIndex index,
      List<Var> variables,
      VariableRegistry registry) {
    names = new Names(tf);
    withSlots =
        variables.stream()
            .filter(registry::isSlot)
            .map(slot -> flat(weightOf(slot.name())))
            .collect(toSet());
    List<String> others =
        variables.stream().filter(v -> !registry.isSlot(v)).map(Var::name).toList();
    Operand<TString> bySlots =
        tf.strings.regexReplace(
            tf.setDiff1d(index.keys(), names.of(others)).out(),
            tf.constant(SLOT_SUFFIX),
            tf.constant(""));
    SwitchCond<TString> lists = tf.switchCond(prefix, index.hasAll(List.of(Saver.TRAINED)));
    Operand<TString> listed =
        Saver.read(tf, lists.outputTrue(), List.of(Saver.TRAINED), List.of(DataType.DT_STRING))
            .get(0)
            .expect(TString.class);
    Operand<TString> unlisted =
        tf.withControlDependencies(tf.identity(lists.outputFalse())).identity(bySlots);
    weights =
        tf.strings.regexReplace(
            names.concat(
                List.of(names.of(List.of("")), tf.merge(List.of(listed, unlisted)).output())),
            tf.constant("/"),
            tf.constant("."));
  }

  /** Returns the name of a slot's weight, as far as the slot's own tells it. */
  static String weightOf(String slot) {
    return slot.replaceFirst(SLOT_SUFFIX, "");
  }

  /** Returns for each name whether it was that of a trained weight, or is empty. */
  Operand<TBool> includes(List<String> wanted) {
    return names.areAmong(names.of(Lists.transform(wanted, TrainedThen::flat)), weights);
  }

  /** Returns whether a weight has slots now. If not, a release's checkpoint cannot tell of it. */
  boolean hasSlots(Var weight) {
    return withSlots.contains(flat(weight.name()));
  }

  /** The name of a weight's copy has dots for its slashes. */
  private static String flat(String name) {
    return name.replace('/', '.');
  }
}

package io.flotilla.internal.gradient.rule;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.ImmutableSet;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiPredicate;
import org.jspecify.annotations.Nullable;
import org.tensorflow.GraphOperation;

/** The table into which each family of ops enters its rules. */
final class RuleTable {
  private final Map<String, Entry> entries = new HashMap<>();

  /** Starts the entry that some types of op share. */
  Entry of(String... types) {
    Entry entry = new Entry();
    for (String type : types) {
      checkState(entries.put(type, entry) == null, "%s has two entries", type);
    }
    return entry;
  }

  Optional<Entry> find(String type) {
    return Optional.ofNullable(entries.get(type));
  }

  Set<String> types() {
    return ImmutableSet.copyOf(entries.keySet());
  }

  /** The rules of an op. Whatever they do not cover is refused. */
  static final class Entry {
    private final Map<Integer, Rule> byInput = new HashMap<>();
    private @Nullable Rule byAnyInput;
    private BiPredicate<GraphOperation, Integer> stops = (op, input) -> false;
    private boolean coversEveryOutput;

    /** Gives the rules for the first inputs, in order. */
    @CanIgnoreReturnValue
    Entry by(Rule... rules) {
      for (int input = 0; input < rules.length; input++) {
        byInput.put(input, rules[input]);
      }
      return this;
    }

    @CanIgnoreReturnValue
    Entry byInput(int input, Rule rule) {
      byInput.put(input, rule);
      return this;
    }

    /** Gives the rule for each input that has none of its own. */
    @CanIgnoreReturnValue
    Entry byAnyInput(Rule rule) {
      byAnyInput = rule;
      return this;
    }

    /** Says that the rules use the gradients by all outputs, and not only that by the first. */
    Entry fromEveryOutput() {
      coversEveryOutput = true;
      return this;
    }

    /** Names the inputs into which no gradient flows. */
    @CanIgnoreReturnValue
    Entry stopsAt(BiPredicate<GraphOperation, Integer> inputs) {
      stops = inputs;
      return this;
    }

    /** Says that no gradient flows into any input. */
    void stops() {
      stopsAt((op, input) -> true);
    }

    boolean flowsInto(GraphOperation op, int input) {
      return !stops.test(op, input);
    }

    boolean hasRules() {
      return byAnyInput != null || !byInput.isEmpty();
    }

    @Nullable Term gradient(Backward backward) {
      for (int output : backward.byOutput().keySet()) {
        backward.require(
            output == 0 || coversEveryOutput, "it has no gradient through its output " + output);
      }
      Rule rule = byInput.getOrDefault(backward.wanted(), byAnyInput);
      if (rule == null) {
        throw new NoGradientException("it has no gradient by its input " + backward.wanted());
      }
      return rule.gradient(backward);
    }
  }
}

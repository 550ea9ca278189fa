package io.flotilla.internal.option;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Some options that are chosen together.
 *
 * @param numbers has each option with its first argument, or with zero if that is no whole number
 */
public record Combination(ImmutableMap<Option, Integer> numbers) {
  /** Has no option. */
  public static final Combination NONE = new Combination(ImmutableMap.of());

  /** Reads the calls that a strategy prints, as a run's log has them. */
  public static Combination parse(String calls) {
    Combination found = NONE;
    for (Option option : Option.values()) {
      Matcher call =
          Pattern.compile("(?:^|\\)\\.)" + Pattern.quote(option.method()) + "(?:\\((\\d{1,9})\\))?")
              .matcher(calls);
      if (call.find()) {
        found = found.with(option, call.group(1) == null ? 0 : Integer.parseInt(call.group(1)));
      }
    }
    return found;
  }

  /** Returns these with one more option, in place of any that it replaces. */
  public Combination with(Option option, int number) {
    return new Combination(
        ImmutableMap.<Option, Integer>builder()
            .putAll(Maps.filterKeys(numbers, other -> !option.replaces(other)))
            .put(option, number)
            .buildOrThrow());
  }

  /** Returns these with one more option that has no number, if a condition holds. */
  public Combination withIf(boolean condition, Option option) {
    return condition ? with(option, 0) : this;
  }

  /** Returns whether an option is among these. */
  public boolean has(Option option) {
    return numbers.containsKey(option);
  }

  /** Returns the fixed interval, or zero if there is none. */
  public int interval() {
    return number(Option.PERIODIC, 0);
  }

  /** Returns the steps from one round of all workers to the next, at a fixed interval. */
  int stride() {
    return interval() / number(Option.STREAMING, 1);
  }

  /** Returns the steps from a round to the next of any kind, at a fixed interval. */
  int stepsBetweenRounds() {
    return Math.min(stride(), number(Option.HIERARCHY, Integer.MAX_VALUE));
  }

  int number(Option option, int otherwise) {
    return requireNonNullElse(numbers.get(option), otherwise);
  }
}

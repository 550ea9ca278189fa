package io.flotilla.internal.graph;

import java.util.regex.Pattern;

/** Knows the variables in which the metrics of the framework and of Keras keep their counts. */
final class Metrics {
  private static final Pattern NAME =
      Pattern.compile(
          "(?i)(.*[_/])?(total|count|accumulator|(true|false)_(positives|negatives)|total_confusion_matrix)(_\\d+)?");

  private Metrics() {}

  static boolean hasNameOfOne(Var variable) {
    return NAME.matcher(variable.name()).matches();
  }

  /** The framework's metrics have a name before that of the variable, and Keras's are loaded. */
  static boolean isOne(Var variable) {
    return hasNameOfOne(variable)
        && (Writers.isLoaded(variable)
            || !NAME.matcher(variable.name()).replaceFirst("$1").isEmpty());
  }
}

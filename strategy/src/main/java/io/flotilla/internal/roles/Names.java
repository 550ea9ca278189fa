package io.flotilla.internal.roles;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The last resort, for the two questions that neither records nor the flow of data may answer. */
final class Names {
  private static final Pattern METRIC =
      Pattern.compile(
          "(?i)(.*[_/])?(total|count|accumulator|(true|false)_(positives|negatives)|total_confusion_matrix|total_cm)(_\\d+)?");
  private static final Pattern MOVING = Pattern.compile("(.*/)?moving_(mean|variance)(_\\d+)?");

  private Names() {}

  /** The framework's metrics have a name before that of the variable, and Keras's are loaded. */
  static boolean isOfMetric(Var variable) {
    Matcher name = METRIC.matcher(variable.name());
    return name.matches() && (name.group(1) != null || Writers.isLoaded(variable));
  }

  /** In a graph that only serves, a moving mean is read just as a bias is. */
  static boolean isOfMovingStatistic(Var variable) {
    return MOVING.matcher(variable.name()).matches();
  }

  /** Returns the name of the moving variance in the layer of a moving statistic. */
  static String ofVarianceBeside(Var statistic) {
    return MOVING.matcher(statistic.name()).replaceFirst("$1moving_variance$3");
  }
}

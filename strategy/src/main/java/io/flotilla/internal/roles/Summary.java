package io.flotilla.internal.roles;

import static java.util.stream.Collectors.joining;

import io.flotilla.Role;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;

/** What the log says of the roles that one training op has given, and of how sure they are. */
final class Summary {
  private static final Logger log = Loggers.of(Summary.class);
  private static final int MAX_NAMES = 20;

  /** Those that only their names showed to be metrics. */
  final List<Var> metricsByName = new ArrayList<>();

  /** Those that are statistics for want of a better role. */
  final List<Var> unsure = new ArrayList<>();

  /** Those that are weights only because a step must have some. */
  final List<Var> guessedWeights = new ArrayList<>();

  /** The statistics whose updates the step does not wait for. */
  final List<Var> unordered = new ArrayList<>();

  /** Lists names, with a count in place of the last ones if there are many. */
  static String some(List<String> names) {
    return names.size() <= MAX_NAMES
        ? names.toString()
        : names.subList(0, MAX_NAMES) + " and " + (names.size() - MAX_NAMES) + " more";
  }

  void tell(String op, Map<String, Role> roles, boolean hasPeers) {
    Map<Role, Integer> counts = new EnumMap<>(Role.class);
    roles.values().forEach(role -> counts.merge(role, 1, Integer::sum));
    log.info(
        "The roles of the variables of '{}': {}.",
        op,
        counts.entrySet().stream()
            .map(count -> count.getValue() + " " + count.getKey())
            .collect(joining(", ")));
    if (!metricsByName.isEmpty()) {
      log.warn(
          "Only their names say that {} are the counts of metrics, so rounds leave them alone. Give"
              + " their roles to the builder's role to confirm or to overrule that.",
          namesOf(metricsByName));
    }
    if (!guessedWeights.isEmpty()) {
      log.warn(
          "No variable is clearly updated from its gradient by '{}', so {} are taken for its"
              + " weights. Give their roles to the builder's role.",
          op,
          namesOf(guessedWeights));
    }
    List<Var> stillUnsure = statisticsAmong(unsure, roles);
    if (!stillUnsure.isEmpty()) {
      log.warn(
          "The graph does not show what {} are for, so rounds average them plainly, as statistics."
              + " Give their roles to the builder's role: METRIC for a count, PRIVATE for the state"
              + " of a recurrent layer, or STATISTIC if this is right.",
          namesOf(stillUnsure));
    }
    List<Var> stillUnordered = statisticsAmong(unordered, roles);
    if (hasPeers && !stillUnordered.isEmpty()) {
      log.info(
          "Rounds average {}, but the loss does not wait for their updates. If those run in the"
              + " same call as the training op, make them control dependencies of the loss, or runs"
              + " will not repeat exactly.",
          namesOf(stillUnordered));
    }
  }

  /** A schedule may have shown some to be settings. */
  private static List<Var> statisticsAmong(List<Var> variables, Map<String, Role> roles) {
    return variables.stream().filter(v -> roles.get(v.name()) == Role.STATISTIC).toList();
  }

  private static String namesOf(List<Var> variables) {
    return some(variables.stream().map(Var::name).sorted().toList());
  }
}

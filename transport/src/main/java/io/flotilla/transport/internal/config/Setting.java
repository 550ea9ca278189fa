package io.flotilla.transport.internal.config;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.joining;

import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.stream.Stream;

/** The settings of a worker. Each has a variable: its name after {@code FLOTILLA_}. */
public enum Setting {
  RANK,
  SIZE,
  LOCAL_RANK,
  RENDEZVOUS,
  JOB_ID,
  TRANSPORT,
  TRANSPORT_OPTIONS,
  TIMEOUT,
  JOIN_TIMEOUT,
  LATE_LIMIT,
  MIN_WORKERS,
  START_WORKERS,
  SECRET,
  TRUSTED_NETWORK,
  INTERFACE,
  ADVERTISE,
  PORTS,
  LOG_DIR;

  static final String PREFIX = "FLOTILLA_";

  /** Returns the name of this setting's environment variable. */
  public String variable() {
    return PREFIX + name();
  }

  /** Returns the setting that a variable stands for, or refuses it and suggests the nearest. */
  public static Setting ofVariable(String variable) {
    String upper = variable.toUpperCase(Locale.ROOT);
    Setting nearest =
        Collections.min(
            List.of(values()), Comparator.comparingInt(s -> distance(s.variable(), upper)));
    checkArgument(
        nearest.variable().equals(variable),
        "%s is not a setting. Did you mean %s? The settings are %s.",
        variable,
        nearest.variable(),
        Stream.of(values()).map(Setting::variable).collect(joining(", ")));
    return nearest;
  }

  /** Counts the insertions and deletions that turn one name into the other. */
  private static int distance(String a, String b) {
    int[][] shared = new int[a.length() + 1][b.length() + 1];
    for (int i = 0; i < a.length(); i++) {
      for (int j = 0; j < b.length(); j++) {
        shared[i + 1][j + 1] =
            a.charAt(i) == b.charAt(j)
                ? shared[i][j] + 1
                : Math.max(shared[i][j + 1], shared[i + 1][j]);
      }
    }
    return a.length() + b.length() - 2 * shared[a.length()][b.length()];
  }
}

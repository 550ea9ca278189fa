package io.flotilla.internal.bridge;

import io.flotilla.transport.internal.group.Group;
import java.util.Map;
import java.util.SortedMap;

/**
 * Names the calls with which workers have come to one barrier, if they differ. What a worker says
 * there starts with a marked word for any call but {@code synchronize}.
 */
public final class CallMismatch {
  private static final String MARK = "call:";

  private CallMismatch() {}

  /** Returns the word for a call, whose name has no spaces. */
  public static String mark(String call) {
    return MARK + call;
  }

  /** Fails the job unless all have made the same call. */
  public static void check(Group group, SortedMap<Integer, String> said) {
    String first = callOf(said.values().iterator().next());
    for (Map.Entry<Integer, String> other : said.entrySet()) {
      if (!callOf(other.getValue()).equals(first)) {
        throw group.abort(
            "rank %d called %s, but rank %d called %s. All workers must make the same calls in the same order"
                .formatted(said.firstKey(), first, other.getKey(), callOf(other.getValue())));
      }
    }
  }

  private static String callOf(String text) {
    return text.startsWith(MARK) ? text.substring(MARK.length(), text.indexOf(' ')) : "synchronize";
  }
}

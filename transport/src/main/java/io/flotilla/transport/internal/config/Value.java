package io.flotilla.transport.internal.config;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.collect.ImmutableList.toImmutableList;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.google.common.collect.ContiguousSet;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import com.google.common.net.HostAndPort;
import com.google.common.primitives.Ints;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A setting as it was typed, with the name to blame if it is malformed. */
record Value(String source, String text) {
  private static final Pattern DURATION = Pattern.compile("(\\d{1,9}(?:\\.\\d+)?) ?(ms|s|m|h)");
  private static final Pattern RANGE = Pattern.compile("(\\d{1,5})-(\\d{1,5})");
  private static final Map<String, Integer> UNIT_MS =
      Map.of("ms", 1, "s", 1_000, "m", 60_000, "h", 3_600_000);

  int integer(int min, int max) {
    Integer number = Ints.tryParse(text);
    if (number == null || number < min || number > max) {
      throw refuse("a whole number from " + min + " to " + max);
    }
    return number;
  }

  boolean flag() {
    return switch (text.toLowerCase(Locale.ROOT)) {
      case "true", "1" -> true;
      case "false", "0" -> false;
      default -> throw refuse("true or false");
    };
  }

  Duration duration() {
    Matcher match = DURATION.matcher(text);
    if (!match.matches()) {
      throw refuse("a time with its unit, such as 1500ms, 10s, 5m or 1h");
    }
    double ms = Double.parseDouble(match.group(1)) * requireNonNull(UNIT_MS.get(match.group(2)));
    if (ms < 1_000 || ms > Duration.ofDays(7).toMillis()) {
      throw refuse("between 1s and 168h");
    }
    return Duration.ofMillis(Math.round(ms));
  }

  ImmutableList<HostAndPort> addresses() {
    try {
      ImmutableList<HostAndPort> addresses =
          Splitter.on(',')
              .trimResults()
              .splitToStream(text)
              .map(HostAndPort::fromString)
              .collect(toImmutableList());
      checkArgument(
          addresses.stream().allMatch(a -> a.getPortOrDefault(0) > 0 && !a.getHost().isEmpty()));
      return addresses;
    } catch (IllegalArgumentException e) {
      throw refuse("host:port, such as node1:29400 or [::1]:29400");
    }
  }

  ImmutableList<Integer> ports() {
    Matcher match = RANGE.matcher(text);
    if (match.matches()) {
      int first = Integer.parseInt(match.group(1));
      int last = Integer.parseInt(match.group(2));
      if (first > 0 && first < last && last <= 65_535) {
        return ContiguousSet.closed(first, last).asList();
      }
    }
    throw refuse("a range of two or more ports, such as 40000-40100");
  }

  ImmutableMap<String, String> options() {
    try {
      Splitter pair = Splitter.on('=').limit(2).trimResults();
      return ImmutableMap.copyOf(Splitter.on(',').withKeyValueSeparator(pair).split(text));
    } catch (IllegalArgumentException e) {
      throw refuse("key=value pairs between commas, each key once");
    }
  }

  String name() {
    if (text.length() > 200) {
      throw refuse("at most 200 characters");
    }
    return text;
  }

  IllegalArgumentException refuse(String expected) {
    return new IllegalArgumentException(source + " is '" + text + "', but must be " + expected);
  }
}

package io.flotilla.transport.internal.control;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import com.google.common.primitives.Longs;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.Report;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One control message. Exactly one of its fields is set. */
record Message(
    @Nullable Introduction introduction,
    @Nullable Welcome welcome,
    @Nullable Refusal refusal,
    @Nullable Report report,
    @Nullable List<Long> beats) {

  private static final Gson GSON = new GsonBuilder().disableHtmlEscaping().create();

  /**
   * The first message each way.
   *
   * @param terms the settings that all workers must share, by variable
   * @param group the id of the sender's running group, or empty while it looks for one
   * @param pastJobs how many jobs the sender has finished before, as {@link PastJobs} counts them
   * @param guessedAddress whether the sender will join again if it learns of a better address
   */
  record Introduction(
      String jobId,
      Map<String, String> terms,
      Member member,
      String group,
      int pastJobs,
      boolean guessedAddress) {
    Introduction {
      Stream.of(jobId, member, group).forEach(Objects::requireNonNull);
      terms = ImmutableMap.copyOf(terms);
    }

    /** Says how another worker's terms differ, or returns null if they do not. */
    @Nullable String conflictWith(Introduction other) {
      for (Map.Entry<String, String> term : terms.entrySet()) {
        String theirs = other.terms.get(term.getKey());
        if (!term.getValue().equals(theirs)) {
          return "%s is %s on rank %d, but %s on rank %d"
              .formatted(
                  term.getKey(), term.getValue(), member.rank(), theirs, other.member.rank());
        }
      }
      return null;
    }
  }

  /**
   * Lets a worker into a group. One that is not among the founders is a newcomer.
   *
   * @param pastJobs what each founder said of that
   */
  record Welcome(String group, List<Member> founders, List<Integer> pastJobs) {
    Welcome {
      requireNonNull(group);
      founders = ImmutableList.copyOf(founders);
      pastJobs = ImmutableList.copyOf(pastJobs);
    }
  }

  /** Turns a worker away. It may keep trying for the given time, since the reason may pass. */
  record Refusal(String reason, long patienceMs) {
    Refusal {
      requireNonNull(reason);
    }
  }

  Message {
    beats = beats == null ? null : ImmutableList.copyOf(beats);
  }

  static Message of(Introduction introduction) {
    return new Message(introduction, null, null, null, null);
  }

  static Message of(Welcome welcome) {
    return new Message(null, welcome, null, null, null);
  }

  static Message of(Refusal refusal) {
    return new Message(null, null, refusal, null, null);
  }

  static Message of(Report report) {
    return new Message(null, null, null, report, null);
  }

  static Message of(long[] beats) {
    return new Message(null, null, null, null, Longs.asList(beats));
  }

  static Message decode(byte[] json, int length) throws IOException {
    try {
      return requireNonNull(GSON.fromJson(new String(json, 0, length, UTF_8), Message.class));
    } catch (RuntimeException e) {
      throw new IOException("it sent a malformed message", e);
    }
  }

  byte[] encode() {
    return GSON.toJson(this).getBytes(UTF_8);
  }
}

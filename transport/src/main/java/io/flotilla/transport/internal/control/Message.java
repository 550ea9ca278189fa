package io.flotilla.transport.internal.control;

import io.flotilla.transport.internal.membership.Member;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** One control message: a number for its kind, and then its fields. */
sealed interface Message {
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
      boolean guessedAddress)
      implements Message {
    private static final int KIND = 1;

    @Override
    public byte[] encode() {
      FieldWriter out = new FieldWriter().number(KIND).text(jobId).texts(terms).member(member);
      return out.text(group).number(pastJobs).flag(guessedAddress).toBytes();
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
  record Welcome(String group, List<Member> founders, List<Integer> pastJobs) implements Message {
    private static final int KIND = 2;

    @Override
    public byte[] encode() {
      FieldWriter out = new FieldWriter().number(KIND).text(group).number(founders.size());
      for (Member founder : founders) {
        out.member(founder);
      }
      return out.numbers(pastJobs).toBytes();
    }

    private static List<Member> members(FieldReader in) {
      List<Member> members = new ArrayList<>();
      for (int left = in.count(); left > 0; left--) {
        members.add(in.member());
      }
      return members;
    }
  }

  /**
   * Turns a worker away. It may keep trying for the given time, since the reason may pass.
   *
   * @param rank the rank at fault
   */
  record Refusal(int rank, String reason, long patienceMs) implements Message {
    private static final int KIND = 3;

    @Override
    public byte[] encode() {
      return new FieldWriter().number(KIND).number(rank).text(reason).number(patienceMs).toBytes();
    }
  }

  /** Passes reports on. */
  record Reports(List<PackedReport> reports) implements Message {
    private static final int KIND = 4;

    @Override
    public byte[] encode() {
      FieldWriter out = new FieldWriter().number(KIND).number(reports.size());
      for (PackedReport report : reports) {
        out.number(report.author).number(report.version).bytes(report.bytes);
      }
      return out.toBytes();
    }

    private static Reports read(FieldReader in) {
      List<PackedReport> reports = new ArrayList<>();
      for (int left = in.count(); left > 0; left--) {
        reports.add(new PackedReport(in.number(), in.number(), in.bytes()));
      }
      return new Reports(reports);
    }
  }

  /** Has the highest count of heartbeats that the sender knows of, for each rank. */
  record Beats(List<Long> counts) implements Message {
    private static final int KIND = 5;

    @Override
    public byte[] encode() {
      return new FieldWriter().number(KIND).numbers(counts).toBytes();
    }
  }

  byte[] encode();

  static Message decode(byte[] bytes, int length) throws IOException {
    try {
      FieldReader in = new FieldReader(bytes, length);
      return switch (in.integer()) {
        case Introduction.KIND ->
            new Introduction(
                in.text(), in.texts(), in.member(), in.text(), in.integer(), in.flag());
        case Welcome.KIND -> new Welcome(in.text(), Welcome.members(in), in.integers());
        case Refusal.KIND -> new Refusal(in.integer(), in.text(), in.number());
        case Reports.KIND -> Reports.read(in);
        case Beats.KIND -> new Beats(in.numbers());
        default -> throw new IOException("it sent a message of an unknown kind");
      };
    } catch (RuntimeException e) {
      throw new IOException("it sent a malformed message", e);
    }
  }
}

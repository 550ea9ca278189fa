package io.flotilla.transport.internal.control;

import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Report;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Decides which reports a worker passes on. All that it learns in one turn goes out in one message
 * on each link, less what came over that link, so a busy worker sends fewer and longer messages.
 *
 * @param <L> a link
 */
final class Flood<L> {
  /** This keeps a message well within what {@link Codec} takes. */
  private static final int MESSAGE_BYTES = 1 << 20;

  private record News<L>(PackedReport report, Set<L> sources) {}

  private final MembershipMonitor membership;
  private final Map<Long, Long> versions = new HashMap<>();
  private final Map<Long, News<L>> unsent = new LinkedHashMap<>();

  Flood(MembershipMonitor membership) {
    this.membership = membership;
  }

  void receive(PackedReport report, L link, long nowNs) throws IOException {
    if (report.version > versions.getOrDefault(report.author, 0L)) {
      Report unpacked = report.unpack();
      versions.put(report.author, report.version);
      if (membership.receive(unpacked, nowNs)) {
        add(report);
      }
    }
    News<L> news = unsent.get(report.author);
    if (news != null && news.report.version == report.version) {
      news.sources.add(link);
    }
  }

  /**
   * Adds this worker's report, if it has changed, and returns whether there is anything to send.
   */
  boolean hasNews() {
    Report own = membership.takeOwnReport();
    if (own != null) {
      add(PackedReport.of(own));
    }
    return !unsent.isEmpty();
  }

  /** Returns the messages for a link, of what has come since {@link #markSent}. */
  List<Message> newsFor(L link) {
    List<PackedReport> reports = new ArrayList<>();
    for (News<L> news : unsent.values()) {
      if (!news.sources.contains(link)) {
        reports.add(news.report);
      }
    }
    return inMessages(reports);
  }

  void markSent() {
    unsent.clear();
  }

  /** Returns the messages that tell a new link all that is known. */
  List<Message> everything() {
    List<PackedReport> reports = new ArrayList<>();
    for (Report report : membership.reports()) {
      reports.add(PackedReport.of(report));
    }
    return inMessages(reports);
  }

  /** A report goes after those that its author may have been answering. */
  private void add(PackedReport report) {
    unsent.remove(report.author);
    unsent.put(report.author, new News<>(report, new HashSet<>()));
  }

  private static List<Message> inMessages(List<PackedReport> reports) {
    List<Message> messages = new ArrayList<>();
    for (int from = 0, to = 0; from < reports.size(); from = to) {
      for (int bytes = 0; to < reports.size() && bytes < MESSAGE_BYTES; to++) {
        bytes += reports.get(to).bytes.length;
      }
      messages.add(new Message.Reports(reports.subList(from, to)));
    }
    return messages;
  }
}

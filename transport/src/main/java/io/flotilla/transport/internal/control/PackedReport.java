package io.flotilla.transport.internal.control;

import io.flotilla.transport.internal.membership.Loss;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.Progress;
import io.flotilla.transport.internal.membership.Proposal;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.membership.Save;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * A report as it travels. A worker gets each over several links, so it can tell a copy by the
 * author and the version alone, and passes the bytes on as they are.
 */
final class PackedReport {
  final long author;
  final long version;
  final byte[] bytes;

  PackedReport(long author, long version, byte[] bytes) {
    this.author = author;
    this.version = version;
    this.bytes = bytes;
  }

  static PackedReport of(Report report) {
    FieldWriter out = new FieldWriter();
    out.member(report.member()).text(report.status().name()).flag(report.fault() != null);
    if (report.fault() != null) {
      out.fault(report.fault());
    }
    write(out, report.proposal());
    write(out, report.proposedAt());
    write(out, report.progress());
    out.flag(report.waiting()).numbers(report.neighbours()).texts(report.notes());
    out.number(report.saves().size());
    for (Save save : report.saves()) {
      out.text(save.name()).number(save.root()).number(save.sequence());
    }
    out.number(report.stopVotes().size());
    for (Map.Entry<String, Long> vote : report.stopVotes().entrySet()) {
      out.text(vote.getKey()).number(vote.getValue());
    }
    return new PackedReport(
        report.member().id(), report.version(), out.flag(report.preempted()).toBytes());
  }

  Report unpack() throws IOException {
    try {
      FieldReader in = new FieldReader(bytes, bytes.length);
      Member member = in.member();
      return new Report(
          member,
          version,
          Report.Status.valueOf(in.text()),
          in.flag() ? in.fault() : null,
          proposal(in),
          progress(in),
          progress(in),
          in.flag(),
          in.integers(),
          in.texts(),
          saves(in),
          votes(in),
          in.flag());
    } catch (RuntimeException e) {
      throw new IOException("it sent a malformed report", e);
    }
  }

  private static void write(FieldWriter out, Proposal proposal) {
    out.numbers(proposal.admitted()).number(proposal.gone().size());
    for (Map.Entry<Long, Loss> gone : proposal.gone().entrySet()) {
      Loss loss = gone.getValue();
      out.number(gone.getKey()).text(loss.certainty().name()).fault(loss.fault());
    }
    out.number(proposal.retries());
  }

  private static void write(FieldWriter out, Progress at) {
    out.number(at.lastBarrier()).numbers(at.done()).numbers(at.begun());
    out.flag(at.atBarrier()).number(at.enteredAfter()).number(at.step());
  }

  private static Proposal proposal(FieldReader in) {
    Set<Long> admitted = new HashSet<>(in.numbers());
    Map<Long, Loss> gone = new HashMap<>();
    for (int left = in.count(); left > 0; left--) {
      gone.put(in.number(), new Loss(Loss.Certainty.valueOf(in.text()), in.fault()));
    }
    return new Proposal(admitted, gone, in.integer());
  }

  private static Progress progress(FieldReader in) {
    return new Progress(
        in.number(), in.numbers(), in.numbers(), in.flag(), in.number(), in.number());
  }

  private static List<Save> saves(FieldReader in) {
    List<Save> saves = new ArrayList<>();
    for (int left = in.count(); left > 0; left--) {
      saves.add(new Save(in.text(), in.number(), in.number()));
    }
    return saves;
  }

  private static Map<String, Long> votes(FieldReader in) {
    Map<String, Long> votes = new HashMap<>();
    for (int left = in.count(); left > 0; left--) {
      votes.put(in.text(), in.number());
    }
    return votes;
  }
}

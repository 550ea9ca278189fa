package io.flotilla.transport.internal.control;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.common.base.Stopwatch;
import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import com.google.common.hash.Hashing;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Loss;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Progress;
import io.flotilla.transport.internal.membership.Proposal;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.membership.Rules;
import io.flotilla.transport.internal.seal.Seal;
import java.io.IOException;
import java.util.BitSet;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/**
 * Floods the reports by which a group agrees on one death, a hop at a time, over the links that
 * workers keep. Two workers run the real code on what reaches them: rank 0, which has a link to
 * every founder, and one of the rest. The others only pass reports on. Set
 * -Dcontrol.sizes=32,256,4096.
 */
class ControlTrafficTest {
  @Test
  void aGroupAgreesOnADeathInAFewHops() throws IOException {
    for (String size : Splitter.on(',').split(System.getProperty("control.sizes", "32,128"))) {
      simulate(Integer.parseInt(size));
    }
  }

  /** A worker that runs the real membership, flood and cipher. */
  private static final class Observed {
    final MembershipMonitor membership;
    final Flood<Integer> flood;
    final Seal seal = new Seal(Hashing.sha256().hashInt(1));
    final Stopwatch busy = Stopwatch.createUnstarted();
    long bytes;

    Observed(List<Member> members, int rank) {
      membership =
          new MembershipMonitor(
              members.get(rank), members, new Rules(members.size(), 1, 1L << 60), 0, () -> {});
      flood = new Flood<>(membership);
    }

    void receive(int from, byte[] message) throws IOException {
      busy.start();
      cipher(message);
      for (PackedReport report :
          ((Message.Reports) Message.decode(message, message.length)).reports()) {
        flood.receive(report, from, 0);
      }
      busy.stop();
    }

    void send(Set<Integer> links) {
      busy.start();
      if (flood.hasNews()) {
        links.forEach(link -> flood.newsFor(link).forEach(message -> cipher(message.encode())));
        flood.markSent();
      }
      busy.stop();
    }

    /** Opening a message costs what sealing it does. */
    private void cipher(byte[] message) {
      seal.seal(message, message.length, new byte[message.length + Seal.OVERHEAD], 0);
      bytes += message.length + Seal.OVERHEAD;
    }
  }

  private static void simulate(int size) throws IOException {
    List<Member> members = IntStream.range(0, size).mapToObj(ControlTrafficTest::member).toList();
    int alive = size - 1;
    List<PackedReport> reports =
        members.stream()
            .map(member -> PackedReport.of(report(member, members.get(alive))))
            .toList();
    SetMultimap<Integer, Integer> links = links(size, alive);
    Map<Integer, Observed> observed =
        Map.of(0, new Observed(members, 0), size / 2, new Observed(members, size / 2));

    // For each worker: the authors that it has heard, and what came over each link in the last hop.
    List<BitSet> known = IntStream.range(0, alive).mapToObj(ControlTrafficTest::only).toList();
    List<BitSet> fresh = IntStream.range(0, alive).mapToObj(ControlTrafficTest::only).toList();
    Map<List<Integer>, BitSet> lastSent = Map.of();
    int hopsToAgree = 0;
    while (fresh.stream().anyMatch(news -> !news.isEmpty())) {
      hopsToAgree += known.stream().anyMatch(heard -> heard.cardinality() < alive) ? 1 : 0;
      Map<List<Integer>, BitSet> sent = new HashMap<>();
      List<BitSet> arrived = IntStream.range(0, alive).mapToObj(BitSet::new).toList();
      for (Map.Entry<Integer, Integer> link : links.entries()) {
        BitSet news = (BitSet) fresh.get(link.getKey()).clone();
        news.andNot(lastSent.getOrDefault(List.of(link.getValue(), link.getKey()), new BitSet()));
        sent.put(List.of(link.getKey(), link.getValue()), news);
        arrived.get(link.getValue()).or(news);
        if (observed.containsKey(link.getValue()) && !news.isEmpty()) {
          Message message = new Message.Reports(news.stream().mapToObj(reports::get).toList());
          observed.get(link.getValue()).receive(link.getKey(), message.encode());
        }
      }
      observed.forEach((rank, worker) -> worker.send(links.get(rank)));
      for (int rank = 0; rank < alive; rank++) {
        arrived.get(rank).andNot(known.get(rank));
        known.get(rank).or(arrived.get(rank));
      }
      fresh = arrived;
      lastSent = sent;
    }

    assertThat(observed.values()).allMatch(worker -> worker.membership.lastGeneration() == 1);
    assertThat(hopsToAgree).isEqualTo(2);
    double beatBytesPerSecond =
        new Message.Beats(Collections.nCopies(size, 100_000L)).encode().length
            * 1e9
            / Mesh.beatNs(size, 10_000_000_000L);
    for (int rank : List.of(0, size / 2)) {
      System.out.printf(
          "%d workers, rank %d: %.2f MB and %d ms to agree, and %.0f KB/s of heartbeats out%n",
          size,
          rank,
          observed.get(rank).bytes / 1e6,
          observed.get(rank).busy.elapsed().toMillis(),
          links.get(rank).size() * beatBytesPerSecond / 1e3);
    }
  }

  private static SetMultimap<Integer, Integer> links(int size, int alive) {
    SetMultimap<Integer, Integer> links = HashMultimap.create();
    for (int rank = 1; rank < alive; rank++) {
      for (int distance = 1; distance < size; distance *= 2) {
        for (int other : List.of(0, (rank + distance) % size)) {
          if (other < alive) {
            links.put(rank, other);
            links.put(other, rank);
          }
        }
      }
    }
    return links;
  }

  private static BitSet only(int rank) {
    BitSet set = new BitSet();
    set.set(rank);
    return set;
  }

  /** The addresses are as long as those of the default transport. */
  private static Member member(int rank) {
    return new Member(
        Member.newId(rank, -3), "h".repeat(12), "c".repeat(18), "d".repeat(200), "s".repeat(32));
  }

  private static Report report(Member author, Member dead) {
    Progress at = new Progress(0, List.of(1000L), List.of(1001L), false, 0, 8000);
    String why = "rank " + dead.rank() + " died (its process is gone)";
    Loss loss = new Loss(Loss.Certainty.DEAD, new Fault(Kind.DIED, dead.rank(), why));
    Proposal proposal = new Proposal(Set.of(), Map.of(dead.id(), loss), 0);
    return new Report(
        author,
        2,
        Report.Status.ALIVE,
        null,
        proposal,
        at,
        at,
        false,
        List.of(),
        Map.of(),
        List.of(),
        Map.of(),
        false);
  }
}

package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.AllToAll;
import io.flotilla.transport.internal.collective.Incoming;
import io.flotilla.transport.internal.collective.Outgoing;
import io.flotilla.transport.internal.collective.QuantizedMean;
import io.flotilla.transport.internal.collective.Ring;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.collective.Tree;
import io.flotilla.transport.internal.membership.Member;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * The collectives of one attempt at a round, among the workers that are present. Any of them may
 * end the attempt by throwing, after which the round is tried again with the same inputs.
 */
public final class Attempt {
  /**
   * Up to this many bytes latency matters more than bandwidth, so a tree is faster than the ring.
   */
  private static final int SMALL = 16 << 10;

  private final Group group;
  private final int communicator;
  private final Links links;
  private final Traffic.Pacer pacer;
  private final Ring ring;
  private final Tree tree;
  private final QuantizedMean quantized;
  private @Nullable IntFunction<List<Integer>> neighbours;
  private @Nullable Route route;
  private long largest;
  private List<Member> present = List.of();
  private long sequence;
  private int gathers;
  private long startNs;

  /** A worker's links in a tree: towards the root and from it. */
  private record Route(
      List<Incoming> fromChildren,
      @Nullable Outgoing toParent,
      @Nullable Incoming fromParent,
      List<Outgoing> toChildren) {}

  Attempt(Group group, int communicator, ProgressEngine engine) {
    this.group = group;
    this.communicator = communicator;
    links = engine.links;
    pacer = engine;
    ring = new Ring(engine.traffic);
    tree = engine.tree;
    quantized = new QuantizedMean(engine.traffic);
  }

  /** Opens the ring's links ahead of need, so that the first average is not timed with that. */
  public void openRing() {
    if (neighbours == null && present.size() > 1) {
      links.from(along(-1));
      links.to(along(1));
    }
  }

  /** Writes the mean of all workers' inputs to the outputs, with the same bits on each. */
  public void allReduceMean(Payload payload) {
    int size = present.size();
    // After a large payload, small ones use the ring too, so that no more links are opened.
    largest = Math.max(largest, payload.buffers.bytes());
    if (size == 1) {
      payload.keepInput();
    } else if (payload.bits > 0) {
      List<AllToAll.Peer> peers =
          present.stream()
              .filter(member -> !member.equals(group.self))
              .map(member -> new AllToAll.Peer(links.from(member), links.to(member)))
              .toList();
      int place = present.indexOf(group.self);
      quantized.allReduceMean(payload.rounded, payload.errors, payload.bits, peers, place);
      ring.allReduceMean(payload.exact, place, size, links.from(along(-1)), links.to(along(1)));
    } else if (neighbours == null && (size < 4 || largest > SMALL)) {
      ring.allReduceMean(
          payload.buffers,
          present.indexOf(group.self),
          size,
          links.from(along(-1)),
          links.to(along(1)));
    } else {
      throughTree(payload, size, true);
    }
  }

  /** Does the same with the mean of only some workers' inputs. Their ranks must be present. */
  public void allReduceMean(Payload payload, Set<Integer> ranks) {
    if (ranks.size() == present.size()) {
      allReduceMean(payload);
    } else {
      throughTree(payload, ranks.size(), ranks.contains(group.self.rank()));
    }
  }

  /**
   * Writes the inputs of the first of the given ranks that is present to every worker's outputs.
   */
  public void broadcast(Payload payload, List<Integer> preferredRanks) {
    Member root =
        preferredRanks.stream()
            .flatMap(rank -> present.stream().filter(member -> member.rank() == rank))
            .findFirst()
            .orElseThrow();
    TreeNode node = TreeNode.of(group.self, root, present, neighbours);
    Member parent = node.parent();
    tree.broadcast(
        payload.buffers,
        parent == null ? null : links.from(parent),
        node.children().stream().map(links::to).toList());
  }

  /**
   * Collects a short text from every worker, by rank. It needs no data link, so it works between
   * workers that disagree on everything. Each attempt must offer the same text.
   */
  public SortedMap<Integer, String> allGather(String text) {
    String key = communicator + "/" + sequence + "/" + gathers++;
    group.membership.post(key, text);
    SortedMap<Integer, String> texts = new TreeMap<>();
    for (Member member : present) {
      while (!texts.containsKey(member.rank())) {
        String note = group.membership.note(member, key);
        if (note == null) {
          pacer.pace(false, -1);
        } else {
          texts.put(member.rank(), note);
        }
      }
    }
    pacer.pace(true, -1);
    return texts;
  }

  /** Returns how long this attempt has taken so far. */
  public long elapsedNs() {
    return System.nanoTime() - startNs;
  }

  void begin(long sequence, List<Member> present, @Nullable IntFunction<List<Integer>> neighbours) {
    if (!present.equals(this.present) || !Objects.equals(neighbours, this.neighbours)) {
      route = null;
    }
    this.sequence = sequence;
    this.present = present;
    this.neighbours = neighbours;
    largest = gathers = 0;
    startNs = System.nanoTime();
  }

  private void throughTree(Payload payload, int terms, boolean isTerm) {
    if (route == null) {
      route =
          route(
              neighbours == null
                  ? TreeNode.binomial(group.self, present)
                  : TreeNode.of(group.self, present.get(0), present, neighbours));
    }
    tree.sumUp(payload.buffers, terms, isTerm, route.fromChildren, route.toParent);
    tree.handDown(payload.buffers, route.fromParent, route.toChildren);
  }

  private Member along(int places) {
    return present.get(Math.floorMod(present.indexOf(group.self) + places, present.size()));
  }

  private Route route(TreeNode node) {
    Member parent = node.parent();
    return new Route(
        node.children().stream().map(links::from).toList(),
        parent == null ? null : links.to(parent),
        parent == null ? null : links.from(parent),
        node.children().stream().map(links::to).toList());
  }
}

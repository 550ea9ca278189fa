package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.FusedBuffers;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.collective.Tree;
import io.flotilla.transport.internal.collective.Union;
import io.flotilla.transport.internal.membership.Member;
import java.nio.ByteBuffer;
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
  private final RoundedMean rounded;
  private final FlatMean flat;
  private final TwoLevelMean twoLevel;
  private final Tree tree;
  private final Union union;
  private final Payload token =
      new Payload().add("token", ValueType.FLOAT32, ByteBuffer.allocate(4), ByteBuffer.allocate(4));
  private @Nullable IntFunction<List<Integer>> neighbours;
  private @Nullable Route route;
  private long largest;
  private List<Member> present = List.of();
  private long sequence;
  private int gathers;
  private long startNs;

  Attempt(Group group, int communicator, ProgressEngine engine) {
    this.group = group;
    this.communicator = communicator;
    links = engine.links;
    pacer = engine;
    rounded = new RoundedMean(group.self, engine);
    flat = new FlatMean(group.self, engine, rounded);
    twoLevel = new TwoLevelMean(group.self, engine, flat);
    tree = engine.tree;
    union = new Union(engine.traffic);
  }

  /** Opens the ring's links ahead of need, so that the first average is not timed with that. */
  public void openRing() {
    if (neighbours == null && present.size() > 1) {
      flat.openRing(present);
    }
  }

  /** Writes the mean of all workers' inputs to the outputs, with the same bits on each. */
  public void allReduceMean(Payload payload) {
    int size = present.size();
    // After a large payload, small ones use the ring too, so that no more links are opened.
    largest = Math.max(largest, payload.buffers.bytes());
    if (size == 1 || (neighbours == null && (size < 4 || largest > SMALL))) {
      flat.allReduce(payload, present);
    } else {
      rounded.allReduce(payload, present);
      throughTree(payload.exact, size, true);
    }
  }

  /** Does the same, with only one worker of each host sending to other hosts. */
  public void allReduceMeanByHosts(Payload payload) {
    twoLevel.allReduce(payload, present);
  }

  /** Writes the mean of the inputs of this host's workers to the outputs. */
  public void allReduceMeanWithinHost(Payload payload) {
    flat.allReduce(payload, present.stream().filter(group.self::sharesHostWith).toList());
    // No worker may finish a round that another host's worker has not begun, and may yet skip.
    throughTree(token.buffers, present.size(), true);
  }

  /** Returns, in order, every number that is among any worker's. */
  public long[] union(long[] own) {
    Route way = route();
    long[] below = union.collect(own, way.fromChildren(), way.toParent());
    return union.handDown(below, way.fromParent(), way.toChildren());
  }

  /** Does the same with the mean of only some workers' inputs. Their ranks must be present. */
  public void allReduceMean(Payload payload, Set<Integer> ranks) {
    if (ranks.size() == present.size()) {
      allReduceMean(payload);
    } else {
      throughTree(payload.buffers, ranks.size(), ranks.contains(group.self.rank()));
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
    group.membership.rounds().post(key, text);
    SortedMap<Integer, String> texts = new TreeMap<>();
    for (Member member : present) {
      while (!texts.containsKey(member.rank())) {
        String note = group.membership.rounds().note(member, key);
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

  /**
   * Learns that every worker has come this far, since an all-reduce ends only when all begin it.
   */
  void confirm() {
    allReduceMean(token);
  }

  private void throughTree(FusedBuffers buffers, int terms, boolean isTerm) {
    Route way = route();
    tree.sumUp(buffers, terms, isTerm ? 1 : 0, way.fromChildren(), way.toParent());
    tree.handDown(buffers, way.fromParent(), way.toChildren());
  }

  private Route route() {
    if (route == null) {
      route =
          Route.of(
              neighbours == null
                  ? TreeNode.binomial(group.self, present)
                  : TreeNode.of(group.self, present.get(0), present, neighbours),
              links);
    }
    return route;
  }
}

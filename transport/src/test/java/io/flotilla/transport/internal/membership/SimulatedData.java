package io.flotilla.transport.internal.membership;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashBasedTable;
import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import com.google.common.collect.Table;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;

/** Stands in for the collectives of a simulated job, and records what each worker kept. */
final class SimulatedData {
  /** What tags the messages of one collective in one attempt. */
  private record Tag(long sequence, Participants participants, boolean confirming) {}

  private record Message(long sequence, Member from, Member to) {}

  /** The models that donors have sent, by newcomer and admission. */
  final Map<List<Object>, Long> handOvers = new HashMap<>();

  private final Simulation world;
  private final Map<Tag, Map<Member, Long>> contributions = new HashMap<>();
  private final Map<Message, Long> gossiped = new HashMap<>();
  private final Map<Member, TreeMap<Long, Long>> averages = new HashMap<>();
  private final Table<Member, Long, Set<Member>> mixedWith = HashBasedTable.create();

  SimulatedData(Simulation world) {
    this.world = world;
  }

  /** Two workers may part ways over an average, but then only one of them finishes another. */
  void checkOneHistory() {
    SetMultimap<Long, Long> builtUpon = HashMultimap.create();
    averages.values().forEach(own -> own.headMap(own.lastKey()).forEach(builtUpon::put));
    assertThat(builtUpon.asMap().values())
        .as("one surviving group, with equal bits")
        .allMatch(values -> values.size() == 1);
  }

  /**
   * Gossip keeps the mean only if each pair that meets at a later barrier mixes both ways or not at
   * all.
   */
  void checkGossipIsSymmetric() {
    for (Table.Cell<Member, Long, Set<Member>> round : mixedWith.cellSet()) {
      long barrier = (round.getColumnKey() / Progress.BARRIER + 1) * Progress.BARRIER;
      Long model = averageOf(round.getRowKey(), barrier);
      for (Member partner : round.getValue()) {
        if (model != null && model.equals(averageOf(partner, barrier))) {
          assertThat(mixedWith.get(partner, round.getColumnKey()))
              .as("the partners of rank %d in round %d", partner.rank(), round.getColumnKey())
              .contains(round.getRowKey());
        }
      }
    }
  }

  private Long averageOf(Member worker, long sequence) {
    return averages.getOrDefault(worker, new TreeMap<>()).get(sequence);
  }

  /** One worker's end of the all-reduce. */
  final class AllReduce implements AllReduceLoop.Collectives {
    private final Member self;
    private long input;
    private Long result;
    private long sequence;
    private Participants participants;

    AllReduce(Member self) {
      this.self = self;
    }

    void prepare(long input) {
      this.input = input;
      result = null;
    }

    long commit(CommittingLoop round) {
      assertThat(result).as("a whole result").isNotNull();
      if (round.generation() != participants.generation()) {
        world.seen.add(Simulation.Event.ROUND_THAT_ONLY_SOME_HAD_COMMITTED);
      }
      averages.computeIfAbsent(self, unused -> new TreeMap<>()).put(round.sequence(), result);
      return result;
    }

    @Override
    public void begin(long sequence, Participants participants) {
      assertThat(participants.present()).contains(self);
      this.sequence = sequence;
      this.participants = participants;
      result = null;
    }

    @Override
    public boolean exchange() {
      Map<Member, Long> all = allGather(new Tag(sequence, participants, false));
      result = all == null ? null : all.hashCode() * 0x9E3779B97F4A7C15L;
      return all != null;
    }

    @Override
    public boolean confirm() {
      return allGather(new Tag(sequence, participants, true)) != null;
    }

    @Override
    public boolean flush() {
      return true;
    }

    /** Sends the input, and returns what all have sent once that has come. */
    private Map<Member, Long> allGather(Tag tag) {
      Map<Member, Long> sent = contributions.computeIfAbsent(tag, unused -> new HashMap<>());
      sent.put(self, input);
      if (sent.size() < participants.present().size()
          || !participants.present().stream().allMatch(from -> world.delivers(from, self))) {
        return null;
      }
      assertThat(sent.keySet())
          .as("only those present send")
          .isEqualTo(Set.copyOf(participants.present()));
      return sent;
    }
  }

  /** One worker's end of gossip. */
  final class Gossip implements GossipLoop.Mixer {
    long input;
    private final Member self;
    private final List<Member> partners = new ArrayList<>();
    private final Set<Member> cut = new HashSet<>();
    private final Map<Member, Long> received = new HashMap<>();
    private long sequence;

    Gossip(Member self) {
      this.self = self;
    }

    long commit() {
      mixedWith.put(self, sequence, Set.copyOf(received.keySet()));
      return input + received.hashCode();
    }

    @Override
    public void begin(long sequence) {
      this.sequence = sequence;
      partners.clear();
      cut.clear();
      received.clear();
    }

    @Override
    public void add(int index, Member partner) {
      assertThat(partner.rank()).isEqualTo(world.topology.apply(self.rank()).get(index));
      partners.add(partner);
    }

    @Override
    public void cut(int partner) {
      cut.add(partners.get(partner));
      world.seen.add(Simulation.Event.NEIGHBOUR_CUT_IN_MID_ROUND);
    }

    @Override
    public boolean mix() {
      boolean done = true;
      for (Member partner : partners) {
        if (!cut.contains(partner)) {
          gossiped.put(new Message(sequence, self, partner), input);
          Long theirs = gossiped.get(new Message(sequence, partner, self));
          if (theirs != null && world.delivers(partner, self)) {
            received.put(partner, theirs);
          }
          done &= received.containsKey(partner);
        }
      }
      return done;
    }
  }
}

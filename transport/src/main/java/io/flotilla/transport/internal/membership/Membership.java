package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toCollection;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.ContiguousSet;
import com.google.common.collect.EvictingQueue;
import com.google.common.collect.ImmutableSortedSet;
import com.google.common.collect.Lists;
import com.google.common.collect.Sets;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.Loss.Certainty;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Queue;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Agrees with the other workers on the generations of the group.
 *
 * <p>A worker that learns of a death or a newcomer <em>freezes</em>: it finishes no round, and
 * reports its {@link Proposal} and how far it had come. It installs the proposal as the next {@link
 * View} once every member of it reports the same. A worker halts, rather than propose a group that
 * lacks a quorum of any that might be in force.
 *
 * <p>Only {@link #changes()} is thread-safe. The lock of {@link MembershipMonitor} guards the rest.
 */
final class Membership {
  private final Member self;
  private final Rules rules;
  private final Set<Long> founders = new TreeSet<>();
  private final Map<Long, Report> reports = new LinkedHashMap<>();
  private final List<Set<Long>> electorates = new ArrayList<>();
  private final Queue<View> installed = EvictingQueue.create(8);
  private final Liveness liveness;
  private final AtomicInteger changes = new AtomicInteger();
  private final LocalState local;
  private Proposal proposal = Proposal.FOUNDING;
  private Set<Long> members;
  private @Nullable View view;

  /**
   * Starts from the founding group. A worker that is not in it only listens until it asks to enter.
   *
   * @param onReport called when {@link #takeOwnReport} has something new
   */
  Membership(Member self, List<Member> founders, Rules rules, long nowNs, Runnable onReport) {
    this.self = self;
    this.rules = rules;
    for (Member founder : founders) {
      this.founders.add(founder.id());
      reports.put(founder.id(), Report.founding(founder));
    }
    members = this.founders;
    liveness = new Liveness(rules.size(), rules.timeoutNs(), nowNs);
    boolean founder = members.contains(self.id());
    local = new LocalState(self, new ProgressTracker(founder), onReport);
    if (founder) {
      view = View.of(0, reports.values());
      installed.add(view);
      electorates.add(members);
    }
    publish();
  }

  /** Takes in a report, and returns whether it is news that should be passed on. */
  boolean receive(Report report, long nowNs) {
    long id = report.member().id();
    Report known = reports.get(id);
    if (id == self.id()
        || report.member().rank() >= rules.size()
        || proposal.gone().containsKey(id)
        || (known != null && known.version() >= report.version())) {
      return false;
    }
    reports.put(id, report);
    changes.incrementAndGet();
    Proposal merged = proposal.merge(report.proposal());
    boolean member = founders.contains(id) || merged.admitted().contains(id);
    if (member && report.status() == Report.Status.ABORTED) {
      stop(Report.Status.ABORTED, requireNonNull(report.fault()));
    } else if (member && report.status() == Report.Status.FAILED) {
      Fault fault = requireNonNull(report.fault());
      String why = "rank " + report.member().rank() + " stopped: " + fault.reason();
      propose(merged.without(id, Certainty.DEAD, fault.toldAs(why)), nowNs);
    } else {
      propose(merged, nowNs);
    }
    return true;
  }

  /** Notes a sign of life, however it came. */
  void heard(int rank, long nowNs) {
    liveness.heard(rank, nowNs);
  }

  /** Notes that a member's process has ended, after all that it sent was received. */
  void died(long id, long nowNs) {
    if (takeAsLeft(id)) {
      propose(proposal, nowNs);
    } else if (isOtherAlive(id)) {
      // If we were paused, the peer may have dropped us and finished, so this counts only as
      // silence.
      Certainty certainty = liveness.wasPaused(nowNs) ? Certainty.SILENT : Certainty.DEAD;
      int rank = Member.rankOf(id);
      Fault fault = new Fault(Kind.DIED, rank, "rank " + rank + " died (its process is gone)");
      lose(proposal.without(id, certainty, fault), nowNs);
    }
  }

  /** Lets time pass. Call it several times within the timeout. */
  void tick(long nowNs) {
    liveness.tick(nowNs);
    Proposal next = proposal;
    for (long id : members) {
      if (isOtherAlive(id) && liveness.isSilent(Member.rankOf(id), nowNs) && !takeAsLeft(id)) {
        String why =
            String.format(
                Locale.ROOT,
                "rank %d has been silent for %.1f s (dead, paused or cut off; see"
                    + " FLOTILLA_TIMEOUT)",
                Member.rankOf(id),
                rules.timeoutNs() / 1e9);
        Report last = reports.get(id);
        boolean hasStopped = last != null && last.isClosed();
        Fault fault = new Fault(Kind.SILENT, Member.rankOf(id), why);
        next = next.without(id, hasStopped ? Certainty.DEAD : Certainty.SILENT, fault);
      }
    }
    lose(next, nowNs);
  }

  /** Ends this worker's part. Only the first call counts, but for the last word after a goodbye. */
  void stop(Report.Status status, Fault fault) {
    boolean lastWord =
        local.status == Report.Status.LEAVING
            && (status == Report.Status.LEFT || status == Report.Status.FAILED);
    if (local.status == Report.Status.ALIVE || lastWord) {
      local.status = status;
      local.fault = fault;
      publish();
    }
  }

  /** Returns this worker's report if it has changed since it was last taken. */
  @Nullable Report takeOwnReport() {
    return local.take();
  }

  /** Returns the newest report of everyone who is not gone, this worker included. */
  Collection<Report> reports() {
    return Collections.unmodifiableCollection(reports.values());
  }

  /** Returns whether the rank has a member that is neither gone nor has left. */
  boolean isTaken(int rank) {
    return members.stream().anyMatch(id -> Member.rankOf(id) == rank && !hasLeft(id));
  }

  List<Integer> freeRanks() {
    Set<Integer> taken =
        members.stream().filter(id -> !hasLeft(id)).map(Member::rankOf).collect(toSet());
    return IntStream.range(0, rules.size()).filter(rank -> !taken.contains(rank)).boxed().toList();
  }

  /** Returns this worker and the members that have not left, by rank. */
  List<Member> present() {
    return reports.values().stream()
        .map(Report::member)
        .filter(member -> member.equals(self) || isOtherAlive(member.id()))
        .sorted(Comparator.comparingInt(Member::rank))
        .toList();
  }

  /** Returns whether a worker is in the group, as far as this one knows. */
  boolean isMember(long id) {
    return members.contains(id);
  }

  /** Returns the last generation installed, or null before a newcomer's first. */
  @Nullable View view() {
    return view;
  }

  /** Returns the ranks whose workers were lost and not replaced, each with the cause. */
  SortedMap<Integer, Fault> losses() {
    return losses(proposal, members);
  }

  /** Returns the ranks of which no worker has ever been in the group. */
  Set<Integer> ranksYetToJoin() {
    return ranksYetToJoin(proposal);
  }

  private Set<Integer> ranksYetToJoin(Proposal some) {
    if (founders.size() == rules.size()) {
      return Set.of();
    }
    Set<Integer> ranks = new TreeSet<>(ContiguousSet.closedOpen(0, rules.size()));
    Sets.union(founders, some.admitted()).forEach(id -> ranks.remove(Member.rankOf(id)));
    return Collections.unmodifiableSet(ranks);
  }

  /** Returns a count that moves whenever anything here does. Any thread may read it. */
  int changes() {
    return changes.get();
  }

  /** Returns why this worker may do no more rounds, or null if it may. */
  @Nullable Fault halt() {
    return local.fault;
  }

  /** Returns the generation in force, or null while a new one is being agreed. */
  @Nullable View settledView() {
    return view != null && view.generation() == proposal.generation() ? view : null;
  }

  /** Returns the newest report of a worker that is not gone. */
  @Nullable Report report(long id) {
    return reports.get(id);
  }

  LocalState local() {
    return local;
  }

  /** Asks to be admitted. From a member, it asks that all newcomers be admitted anew. */
  void requestEntry(long nowNs) {
    propose(members.contains(self.id()) ? proposal.retried() : proposal.with(self.id()), nowNs);
  }

  void publish() {
    reports.put(self.id(), local.nextReport(proposal));
    changes.incrementAndGet();
  }

  boolean isOtherAlive(long id) {
    return id != self.id() && members.contains(id) && !hasLeft(id);
  }

  boolean isSilent(int rank, long nowNs) {
    return liveness.isSilent(rank, nowNs);
  }

  boolean isGoneAfterLeaving(long id) {
    Loss loss = proposal.gone().get(id);
    return loss != null && loss.certainty() == Certainty.LEFT;
  }

  /** Returns the reports of the other members that have not left. */
  Stream<Report> others() {
    return reports.values().stream().filter(report -> isOtherAlive(report.member().id()));
  }

  /**
   * Returns the generation of this worker's last round, or null before a newcomer's first. A
   * generation counts from the first round that none of its members had finished when they agreed
   * on it, which is the same round for all of them.
   */
  @Nullable View viewAtLastRound() {
    Progress own = local.tracker.snapshot();
    for (View earlier : Lists.reverse(List.copyOf(installed))) {
      if (earlier.generation() == 0 || earlier.isInEffectAt(own)) {
        return earlier;
      }
    }
    return installed.peek();
  }

  /**
   * A worker that has said goodbye, and then ends with no last word, is taken to have finished. If
   * we still need its data, though, it was killed while it waited for us.
   */
  private boolean takeAsLeft(long id) {
    Report report = reports.get(id);
    if (id == self.id() || report == null || report.status() != Report.Status.LEAVING) {
      return false;
    }
    // A new generation would have no seat for it, so then nobody waits for its data.
    boolean isNeeded =
        settledView() != null
            && local.tracker.hasState()
            && !local.tracker.snapshot().covers(report.progress());
    if (isNeeded) {
      return false;
    }
    reports.put(id, report.asLeft());
    changes.incrementAndGet();
    return true;
  }

  private boolean hasLeft(long id) {
    Report report = reports.get(id);
    return report != null && report.status() == Report.Status.LEFT;
  }

  private void lose(Proposal next, long nowNs) {
    if (view != null) {
      propose(next, nowNs);
    } else if (membersOf(next).stream()
        .filter(this::isOtherAlive)
        .map(reports::get)
        .noneMatch(report -> report == null || report.progress().hasState())) {
      // A joining worker's timeouts never evict members, because its own link may be at fault.
      failToJoin("the job ended before this worker could rejoin it");
    }
  }

  private void propose(Proposal wanted, long nowNs) {
    Proposal next = tidy(wanted);
    if (!next.equals(proposal) && local.status != Report.Status.ALIVE) {
      adopt(next, nowNs); // This is never published. It keeps a leaver from waiting for the dead.
    } else if (!next.equals(proposal)) {
      refusalOf(next).ifPresentOrElse(this::refuse, () -> adoptAndPublish(next, nowNs));
    }
    if (local.status == Report.Status.ALIVE && settledView() == null) {
      install();
    }
  }

  /** An elastic job may go on without this worker. Any other ends with it. */
  private void refuse(Fault refusal) {
    stop(rules.isElastic() ? Report.Status.FAILED : Report.Status.ABORTED, refusal);
  }

  private void failToJoin(String reason) {
    stop(Report.Status.FAILED, new Fault(Kind.NOT_JOINED, self.rank(), reason));
  }

  private void adoptAndPublish(Proposal next, long nowNs) {
    boolean agreesAlready = next.agreesWith(proposal);
    adopt(next, nowNs);
    if (!agreesAlready) {
      local.proposedAt = local.tracker.snapshot();
      if (members.contains(self.id())) {
        electorates.add(members);
      }
    }
    publish();
  }

  private void adopt(Proposal next, long nowNs) {
    Set<Long> now = membersOf(next);
    Sets.difference(now, members).forEach(id -> liveness.heard(Member.rankOf(id), nowNs));
    proposal = next;
    members = now;
    reports.keySet().removeIf(id -> id != self.id() && next.gone().containsKey(id));
    changes.incrementAndGet();
  }

  /** A new generation has no seat for those who left, and one for each rank at most. */
  private Proposal tidy(Proposal wanted) {
    if (view == null
        ? !wanted.admitted().contains(self.id())
        : view.generation() == wanted.generation()) {
      return wanted;
    }
    Proposal next = wanted;
    Set<Integer> ranks = new HashSet<>();
    for (long id : membersOf(wanted)) {
      int rank = Member.rankOf(id);
      if (hasLeft(id)) {
        next =
            next.without(
                id, Certainty.LEFT, new Fault(Kind.CLOSED, rank, "rank " + rank + " left"));
      } else if (!ranks.add(rank)) {
        Fault twins = new Fault(Kind.NOT_JOINED, rank, "two workers rejoined as rank " + rank);
        next = next.without(id, Certainty.SILENT, twins);
      }
    }
    return next;
  }

  /** Returns why this worker must halt rather than propose a group, if it must. */
  private Optional<Fault> refusalOf(Proposal next) {
    SortedMap<Integer, Fault> losses = losses(next, membersOf(next));
    String causes = Fault.reasons(losses.values());
    Loss own = next.gone().get(self.id());
    int remaining = rules.size() - ranksYetToJoin(next).size() - losses.size();
    String reason;
    if (!rules.isElastic()) {
      reason = causes;
    } else if (own != null) {
      return Optional.of(
          own.fault().toldAs("the others went on without this worker: " + own.fault().reason()));
    } else if (view != null && remaining < rules.minWorkers()) {
      reason =
          "only %d of the %d workers that FLOTILLA_MIN_WORKERS asks for remain: %s"
              .formatted(remaining, rules.minWorkers(), causes);
    } else if (!electorates.stream().allMatch(next::hasQuorumOf)) {
      reason = "this may be the smaller side of a network partition: " + causes;
    } else {
      return Optional.empty();
    }
    return Optional.of(lastStraw(losses).toldAs(reason));
  }

  /** Returns the loss that is to blame for a refusal: one that is news, if there is any. */
  private Fault lastStraw(SortedMap<Integer, Fault> losses) {
    Set<Integer> survived = losses().keySet();
    return losses.entrySet().stream()
        .min(Comparator.comparing(loss -> survived.contains(loss.getKey())))
        .map(Map.Entry::getValue)
        .orElse(new Fault(Kind.NOT_JOINED, self.rank(), "it is not in the group"));
  }

  private void install() {
    List<Report> agreeing = new ArrayList<>();
    for (long id : members) {
      Report report = reports.get(id);
      if (report == null || !report.proposal().agreesWith(proposal)) {
        return;
      }
      agreeing.add(report);
    }
    if (!members.contains(self.id())) {
      return;
    }
    if (agreeing.stream().noneMatch(report -> report.proposedAt().hasState())) {
      failToJoin("no worker that has the model remains");
      return;
    }
    view = View.of(proposal.generation(), agreeing);
    installed.add(view);
    electorates.clear();
    electorates.add(members);
    changes.incrementAndGet();
  }

  private Set<Long> membersOf(Proposal some) {
    return ImmutableSortedSet.copyOf(
        Sets.difference(Sets.union(founders, some.admitted()), some.gone().keySet()));
  }

  private static SortedMap<Integer, Fault> losses(Proposal some, Set<Long> members) {
    SortedMap<Integer, Fault> losses = new TreeMap<>();
    Set<Integer> accountedFor =
        members.stream().map(Member::rankOf).collect(toCollection(HashSet::new));
    some.gone()
        .forEach((id, loss) -> {
          if (loss.certainty() == Certainty.LEFT) {
            accountedFor.add(Member.rankOf(id));
          }
          losses.put(Member.rankOf(id), loss.fault());
        });
    losses.keySet().removeAll(accountedFor);
    return losses;
  }
}

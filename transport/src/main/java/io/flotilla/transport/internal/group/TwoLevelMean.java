package io.flotilla.transport.internal.group;

import com.google.common.collect.ImmutableListMultimap;
import com.google.common.collect.Multimaps;
import io.flotilla.transport.internal.collective.Tree;
import io.flotilla.transport.internal.membership.Member;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * Averages among all workers with one copy crossing the network for each host. A host's workers add
 * up their values at the lowest of their ranks, those leaders all-reduce, and each hands the result
 * down. Only what the leaders send each other is rounded, and only they keep rounding errors.
 */
final class TwoLevelMean {
  private final Member self;
  private final Links links;
  private final Tree tree;
  private final FlatMean flat;
  private final BufferPool sums = new BufferPool();

  TwoLevelMean(Member self, ProgressEngine engine, FlatMean flat) {
    this.self = self;
    this.flat = flat;
    links = engine.links;
    tree = engine.tree;
  }

  void allReduce(Payload payload, List<Member> present) {
    ImmutableListMultimap<String, Member> byHost = Multimaps.index(present, Member::host);
    List<Member> leaders = byHost.keySet().stream().map(host -> byHost.get(host).get(0)).toList();
    if (leaders.size() == 1 || leaders.size() == present.size()) {
      flat.allReduce(payload, present);
      return;
    }
    boolean leads = leaders.contains(self);
    Payload withinHost = new Payload();
    Payload betweenHosts = new Payload();
    Payload results = new Payload();
    sums.reclaim();
    for (Payload.Entry entry : payload.entries) {
      ByteBuffer sent = entry.input();
      if (entry.type() != ValueType.ROUNDING_ERROR) {
        sent = leads ? sums.borrow(sent.capacity()) : entry.output();
        withinHost.add(entry.name(), entry.type(), entry.input(), sent);
        results.add(entry.name(), entry.type(), entry.input(), entry.output());
      }
      betweenHosts.add(entry.name(), entry.type(), sent, entry.output());
    }

    Route route = Route.of(TreeNode.binomial(self, byHost.get(self.host())), links);
    // With this weight the leaders' mean is that of all workers, however many each host has.
    tree.sumUp(
        withinHost.buffers, present.size(), leaders.size(), route.fromChildren(), route.toParent());
    if (leads) {
      flat.allReduce(betweenHosts, leaders);
    } else {
      payload.errors.keepInput();
    }
    tree.handDown(results.buffers, route.fromParent(), route.toChildren());
  }
}

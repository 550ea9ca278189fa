package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Incoming;
import io.flotilla.transport.internal.collective.Outgoing;
import io.flotilla.transport.internal.membership.Member;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A worker's links in a tree: towards the root and from it. */
record Route(
    List<Incoming> fromChildren,
    @Nullable Outgoing toParent,
    @Nullable Incoming fromParent,
    List<Outgoing> toChildren) {
  static Route of(TreeNode node, Links links) {
    Member parent = node.parent();
    return new Route(
        node.children().stream().map(links::from).toList(),
        parent == null ? null : links.to(parent),
        parent == null ? null : links.from(parent),
        node.children().stream().map(links::to).toList());
  }
}

//! How much more memory Linux would let this process have.

use std::path::Path;

/// Where a version of control groups is mounted, and what it calls a limit and the memory that
/// counts against it. File cache does not, since the kernel gives it back.
struct ControlGroups {
    mount: &'static str,
    controller: &'static str,
    limit: &'static str,
    used: [&'static str; 2],
}

const VERSIONS: [ControlGroups; 2] = [
    ControlGroups {
        mount: "sys/fs/cgroup",
        controller: "",
        limit: "memory.max",
        used: ["anon ", "shmem "],
    },
    ControlGroups {
        mount: "sys/fs/cgroup/memory",
        controller: "memory",
        limit: "memory.limit_in_bytes",
        used: ["total_rss ", "total_shmem "],
    },
];

/// The least of free memory, the process's limits, and what is left to its control group and to
/// each group above that. `None` where the files under `root` do not say.
pub fn available(root: &Path) -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(root.join(path)).unwrap_or_default();
    let system = read("proc/meminfo");
    let limits = read("proc/self/limits");
    let status = read("proc/self/status");
    let free = field(&system, "MemAvailable:")
        .map(|free| (free + field(&system, "SwapFree:").unwrap_or(0)) << 10);
    let process =
        [("Max address space", "VmSize:"), ("Max data size", "VmData:")].map(|(limit, used)| {
            Some(field(&limits, limit)?.saturating_sub(field(&status, used)? << 10))
        });
    let memberships = read("proc/self/cgroup");
    let groups = VERSIONS.iter().map(|groups| groups.left(root, &memberships));
    groups.chain(process).chain([free]).flatten().min()
}

impl ControlGroups {
    fn left(&self, root: &Path, memberships: &str) -> Option<u64> {
        let own = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(path)
        });
        // In a container the path may be the host's, and only its root is there.
        let left_in = |group: &Path| {
            let read =
                |name| std::fs::read_to_string(root.join(self.mount).join(group).join(name)).ok();
            let limit = field(&read(self.limit)?, "")?;
            let counts = read("memory.stat")?;
            Some(limit.saturating_sub(self.used.iter().filter_map(|key| field(&counts, key)).sum()))
        };
        Path::new(own.unwrap_or("").trim_start_matches('/')).ancestors().filter_map(left_in).min()
    }
}

/// The number after `key` at the start of a line.
fn field(text: &str, key: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(name: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = std::env::temp_dir().join(format!("whittle-rs-{}-{name}", std::process::id()));
        for (path, text) in
            [("proc/meminfo", "MemAvailable: 9 kB\nSwapFree: 1 kB")].iter().chain(files)
        {
            std::fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            std::fs::write(root.join(path), text).unwrap();
        }
        let found = available(&root);
        std::fs::remove_dir_all(root).unwrap();
        found
    }

    #[test]
    fn a_limit_on_a_group_above_counts_with_its_shared_memory() {
        let files = [
            ("proc/self/cgroup", "0::/slurm/owner/step"),
            ("sys/fs/cgroup/slurm/owner/step/memory.max", "max"),
            ("sys/fs/cgroup/slurm/owner/step/memory.stat", "anon 1\nshmem 0"),
            ("sys/fs/cgroup/slurm/owner/memory.max", "5000"),
            (
                "sys/fs/cgroup/slurm/owner/memory.stat",
                "anon 1000\nfile 3000\nshmem_thp 7\nshmem 500",
            ),
            ("sys/fs/cgroup/slurm/memory.max", "9000"),
            ("sys/fs/cgroup/slurm/memory.stat", "anon 1000\nshmem 500"),
        ];
        assert_eq!(available_with("second", &files), Some(3500));
    }

    #[test]
    fn the_first_version_of_groups_counts_too() {
        let files = [
            ("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/user/owner"),
            ("sys/fs/cgroup/memory/user/memory.limit_in_bytes", "4000"),
            ("sys/fs/cgroup/memory/user/memory.stat", "rss 1\ntotal_rss 300\ntotal_shmem 700"),
        ];
        assert_eq!(available_with("first", &files), Some(3000));
    }

    #[test]
    fn a_container_sees_its_group_as_the_root() {
        let files = [
            ("proc/self/cgroup", "0::/host/path"),
            ("sys/fs/cgroup/memory.max", "2000"),
            ("sys/fs/cgroup/memory.stat", "anon 2500"),
        ];
        assert_eq!(available_with("container", &files), Some(0));
    }

    #[test]
    fn without_groups_it_is_free_memory_or_the_process_limit() {
        assert_eq!(available_with("free", &[]), Some(10240));
        let files = [
            ("proc/self/limits", "Max address space 8192 unlimited"),
            ("proc/self/status", "VmSize: 2 kB"),
        ];
        assert_eq!(available_with("process", &files), Some(6144));
    }
}

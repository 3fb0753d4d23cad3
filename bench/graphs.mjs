import { Inject, Injectable, Module } from '@nestjs/common';
import { decorate, seeded } from './support.mjs';

/** Nodes with up to two dependencies each, and 20 to 100 ms of I/O each way. */
export function randomGraph(size, seed) {
  const random = seeded(seed);
  const below = (limit) => Math.floor(random() * limit);
  return Array.from({ length: size }, (_, index) => ({
    needs: [...new Set(Array.from({ length: index && below(3) }, () => below(index)))],
    up: 20 + below(81),
    down: 20 + below(81),
  }));
}

export function longestChain(graph, field) {
  const ends = [];
  for (const node of graph)
    ends.push(node[field] + Math.max(0, ...node.needs.map((need) => ends[need])));
  return Math.max(...ends);
}

/** A root module with a provider for each node, made by `classOf`, `perModule` to a module. */
export function rootModuleOf(graph, classOf, { perModule = 1, imports = [] }) {
  const types = graph.map(classOf);
  const modules = [];
  for (let from = 0; from < graph.length; from += perModule) {
    const needed = new Set();
    const providers = types.slice(from, from + perModule);
    providers.forEach((type, offset) => {
      graph[from + offset].needs.forEach((need, position) => {
        Inject(types[need])(type, undefined, position);
        if (need < from) needed.add(modules[Math.floor(need / perModule)]);
      });
      Injectable()(type);
    });
    modules.push(
      decorate(class {}, [Module({ imports: [...needed], providers, exports: providers })]),
    );
  }
  return decorate(class {}, [Module({ imports: [...imports, ...modules] })]);
}

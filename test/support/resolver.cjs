// The sources import each other as ".js", as Node needs. Under Jest those files are ".ts".
module.exports = (request, options) => {
  const isOurs = request.startsWith('.') && !options.basedir.includes('node_modules');
  return options.defaultResolver(isOurs ? request.replace(/\.js$/, '') : request, options);
};
